/* Stack switching for x86-64 (System V). The contract is in src/context/fcontext.h.
 *
 * A context is the stack pointer of a suspended call, with this frame above it:
 *
 *    0  MXCSR      8  r15     24  r13     40  rbx     56  return address
 *    4  x87 CW    16  r14     32  r12     48  rbp
 *    6  x87 flags
 *
 * The x87 exception flags belong to the context because a flag that one bthread leaves set becomes
 * a trap as soon as another unmasks it. SSE flags never trap later, and stay with the thread.
 *
 * Loading floating-point state is slow and it seldom differs, so it is compared first.
 * There is no shadow-stack support, hence no CET property note. */

#define MXCSR_CONTROL_BITS 0xffc0
#define X87_FLAG_BITS 0x7f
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

/* Stores the floating-point state at \offset(%rsp). Leaves MXCSR in r8d, the x87 control word in r9d
 * and the x87 flags in r10d, and changes rax. */
.macro store_fp_state offset
  stmxcsr \offset(%rsp)
  fnstcw \offset+4(%rsp)
  fnstsw %ax
  andl $X87_FLAG_BITS, %eax
  movw %ax, \offset+6(%rsp)
  movl \offset(%rsp), %r8d
  movzwl \offset+4(%rsp), %r9d
  movl %eax, %r10d
.endm

/* Builds the frame, as store_fp_state does. Leaves the context in rax. */
.macro suspend
  save %rbp
  save %rbx
  save %r12
  save %r13
  save %r14
  save %r15
  subq $8, %rsp
  .cfi_adjust_cfa_offset 8
  store_fp_state 0
  movq %rsp, %rax
.endm

/* Makes the state at \offset(\base) current, apart from its SSE flags, given that r8d, r9d and r10d
 * hold the current one. Only fldenv can set the x87 flags, and it needs 28 bytes of the red zone. */
.macro load_fp_state offset, base
  xorl \offset(\base), %r8d
  andl $MXCSR_CONTROL_BITS, %r8d
  xorw \offset+4(\base), %r9w
  xorw \offset+6(\base), %r10w
  orl %r9d, %r8d
  orl %r10d, %r8d
  jz 1f
  stmxcsr -32(%rsp)
  movl -32(%rsp), %r8d
  xorl \offset(\base), %r8d
  andl $MXCSR_CONTROL_BITS, %r8d
  xorl %r8d, -32(%rsp)
  ldmxcsr -32(%rsp)
  fnstenv -32(%rsp)
  movzwl \offset+4(\base), %r9d
  movzwl \offset+6(\base), %r10d
  movl %r9d, -32(%rsp)
  movl %r10d, -28(%rsp)
  fldenv -32(%rsp)
1:
.endm

  .section .rodata
  .p2align 2
.Ldefault_fp_state:
  .long DEFAULT_MXCSR
  .short DEFAULT_X87_CW
  .short 0

  .text

/* rdi: the context to resume; rsi: data. Returns {rax: the context that was left, rdx: data}. */
function bthread_jump_fcontext
  suspend
  movq %rsi, %rdx
  movq %rdi, %rsp
.Lresume:
  load_fp_state 0, %rsp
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
  load_fp_state .Ldefault_fp_state, %rip
  movq %rax, %rdi
  call *%rdx
  movl $DEFAULT_MXCSR, %r8d
  movl $DEFAULT_X87_CW, %r9d
  xorl %r10d, %r10d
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
  store_fp_state -8
  load_fp_state .Ldefault_fp_state, %rip
  ret
end_function bthread_reset_fp_control

  .section .note.GNU-stack, "", @progbits
