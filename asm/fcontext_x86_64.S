/* Stack switching for x86-64 (System V). The contract is in src/context/fcontext.h.
 *
 * A context is the stack pointer of a suspended call, with this frame above it:
 *
 *    0  MXCSR      8  r15     24  r13     40  rbx     56  return address
 *    4  x87 CW    16  r14     32  r12     48  rbp
 *
 * Loading a floating-point control word is slow and they seldom differ, so they are compared first.
 * There is no shadow-stack support, hence no CET property note. */

#define MXCSR_CONTROL_BITS 0xffc0
#define DEFAULT_MXCSR 0x1f80
#define DEFAULT_X87_CW 0x037f

.macro function name
  .globl \name
  .hidden \name
  .type \name, @function
  .p2align 5
\name:
  .cfi_startproc
.endm

.macro end_function name
  .cfi_endproc
  .size \name, . - \name
.endm

.macro save register
  pushq \register
  .cfi_adjust_cfa_offset 8
  .cfi_rel_offset \register, 0
.endm

.macro restore register
  popq \register
  .cfi_adjust_cfa_offset -8
  .cfi_restore \register
.endm

/* Builds the frame. Leaves the context in rax and the control words in r8d and r9d. */
.macro suspend
  save %rbp
  save %rbx
  save %r12
  save %r13
  save %r14
  save %r15
  subq $8, %rsp
  .cfi_adjust_cfa_offset 8
  stmxcsr (%rsp)
  fnstcw 4(%rsp)
  movl (%rsp), %r8d
  movzwl 4(%rsp), %r9d
  movq %rsp, %rax
.endm

/* Makes the control words at \address current, given that r8d and r9d hold the current ones. */
.macro load_control_words mxcsr, x87
  xorl \mxcsr, %r8d
  andl $MXCSR_CONTROL_BITS, %r8d
  xorw \x87, %r9w
  orl %r9d, %r8d
  jz 1f
  ldmxcsr \mxcsr
  fldcw \x87
1:
.endm

  .section .rodata
  .p2align 2
.Ldefault_mxcsr:
  .long DEFAULT_MXCSR
.Ldefault_x87_cw:
  .short DEFAULT_X87_CW

  .text

/* rdi: the context to resume; rsi: data. Returns {rax: the context that was left, rdx: data}. */
function bthread_jump_fcontext
  suspend
  movq %rsi, %rdx
  movq %rdi, %rsp
.Lresume:
  load_control_words (%rsp), 4(%rsp)
  addq $8, %rsp
  .cfi_adjust_cfa_offset -8
  restore %r15
  restore %r14
  restore %r13
  restore %r12
  restore %rbx
  restore %rbp
  ret
end_function bthread_jump_fcontext

/* rdi: the top of a fresh stack; rsi: data; rdx: the entry function. */
function bthread_launch_fcontext
  suspend
  movq %rdi, %rsp
  .cfi_undefined %rip
  jmp bthread_fcontext_base
end_function bthread_launch_fcontext

/* The outermost frame of every bthread. No return address and a null frame pointer end a backtrace.
 * The entry function returns the context to resume, instead of jumping to it, so that calls and
 * returns stay paired and the CPU's return predictor stays right. */
function bthread_fcontext_base
  .cfi_undefined %rip
  xorl %ebp, %ebp
  load_control_words .Ldefault_mxcsr(%rip), .Ldefault_x87_cw(%rip)
  movq %rax, %rdi
  call *%rdx
  movl $DEFAULT_MXCSR, %r8d
  movl $DEFAULT_X87_CW, %r9d
  movq %rax, %rsp
  xorl %eax, %eax
  jmp .Lresume
end_function bthread_fcontext_base

/* rdi: a context; rsi: data; rdx: a function. Calls it on this stack, with unwind information that
 * names the suspended call as the next frame. */
function bthread_call_atop_fcontext
  save %rbx
  .cfi_remember_state
  movq %rdi, %rbx
  .cfi_def_cfa %rbx, 64
  .cfi_offset %rbp, -16
  .cfi_offset %rbx, -24
  .cfi_offset %r12, -32
  .cfi_offset %r13, -40
  .cfi_offset %r14, -48
  .cfi_offset %r15, -56
  movq %rsi, %rdi
  call *%rdx
  nop /* For unwinders that look the return address itself up. */
  .cfi_restore_state
  restore %rbx
  ret
end_function bthread_call_atop_fcontext

function bthread_reset_fp_control
  stmxcsr -8(%rsp)
  fnstcw -4(%rsp)
  movl -8(%rsp), %r8d
  movzwl -4(%rsp), %r9d
  load_control_words .Ldefault_mxcsr(%rip), .Ldefault_x87_cw(%rip)
  ret
end_function bthread_reset_fp_control

  .section .note.GNU-stack, "", @progbits
