/* Stack switching for aarch64 (AAPCS64). The contract is in src/context/fcontext.h.
 *
 * A context is the stack pointer of a suspended call, with this frame above it:
 *
 *    0  x29, x30      16  x19 to x28      96  d8 to d15      160  FPCR
 *
 * Writing FPCR is slow and it seldom differs, so it is compared first. */

#define FRAME_SIZE 176
#define FPCR_OFFSET 160
#define BTI_C hint 34 /* A no-op on CPUs without branch target identification. */

.macro function name
  .globl \name
  .hidden \name
  .type \name, %function
  .p2align 4
\name:
  .cfi_startproc
  BTI_C
.endm

.macro end_function name
  .cfi_endproc
  .size \name, . - \name
.endm

.macro save first, second, offset
  stp \first, \second, [sp, \offset]
  .cfi_rel_offset \first, \offset
  .cfi_rel_offset \second, \offset + 8
.endm

.macro restore first, second, offset
  ldp \first, \second, [sp, \offset]
  .cfi_restore \first
  .cfi_restore \second
.endm

.macro for_each_pair action
  \action x29, x30, 0
  \action x19, x20, 16
  \action x21, x22, 32
  \action x23, x24, 48
  \action x25, x26, 64
  \action x27, x28, 80
  \action d8, d9, 96
  \action d10, d11, 112
  \action d12, d13, 128
  \action d14, d15, 144
.endm

/* Builds the frame and moves to the stack in x0. Leaves the context in x0 and FPCR in x9. */
.macro suspend_and_switch
  sub sp, sp, FRAME_SIZE
  .cfi_adjust_cfa_offset FRAME_SIZE
  for_each_pair save
  mrs x9, fpcr
  str x9, [sp, FPCR_OFFSET]
  mov x10, sp
  mov sp, x0
  mov x0, x10
.endm

/* Clears FPCR, given that x9 holds it. */
.macro default_fpcr
  cbz x9, 1f
  msr fpcr, xzr
1:
.endm

  .text

/* x0: the context to resume; x1: data. Returns {x0: the context that was left, x1: data}. */
function bthread_jump_fcontext
  suspend_and_switch
.Lresume:
  ldr x10, [sp, FPCR_OFFSET]
  cmp x9, x10
  b.eq 1f
  msr fpcr, x10
1:
  for_each_pair restore
  add sp, sp, FRAME_SIZE
  .cfi_adjust_cfa_offset -FRAME_SIZE
  ret
end_function bthread_jump_fcontext

/* x0: the top of a fresh stack; x1: data; x2: the entry function. */
function bthread_launch_fcontext
  suspend_and_switch
  .cfi_undefined x30
  b bthread_fcontext_base
end_function bthread_launch_fcontext

/* The outermost frame of every bthread. No return address and a null frame pointer end a backtrace.
 * The entry function returns the context to resume, instead of jumping to it, so that calls and
 * returns stay paired and the CPU's return predictor stays right. */
function bthread_fcontext_base
  .cfi_undefined x30
  mov x29, xzr
  default_fpcr
  blr x2
  mov x9, xzr
  mov sp, x0
  mov x0, xzr
  b .Lresume
end_function bthread_fcontext_base

.macro describe first, second, offset
  .cfi_offset \first, \offset - FRAME_SIZE
  .cfi_offset \second, \offset + 8 - FRAME_SIZE
.endm

/* x0: a context; x1: data; x2: a function. Calls it on this stack, with unwind information that
 * names the suspended call as the next frame. */
function bthread_call_atop_fcontext
  sub sp, sp, 16
  .cfi_adjust_cfa_offset 16
  save x19, x30, 0
  .cfi_remember_state
  mov x19, x0
  .cfi_def_cfa x19, FRAME_SIZE
  for_each_pair describe
  mov x0, x1
  blr x2
  nop /* For unwinders that look the return address itself up. */
  .cfi_restore_state
  restore x19, x30, 0
  add sp, sp, 16
  .cfi_adjust_cfa_offset -16
  ret
end_function bthread_call_atop_fcontext

function bthread_reset_fp_control
  mrs x9, fpcr
  default_fpcr
  ret
end_function bthread_reset_fp_control

/* Tells the linker that this file has its BTI landing pads. */
  .section .note.gnu.property, "a"
  .p2align 3
  .long 4          /* The size of the name. */
  .long 16         /* The size of the property. */
  .long 5          /* NT_GNU_PROPERTY_TYPE_0 */
  .asciz "GNU"
  .long 0xc0000000 /* GNU_PROPERTY_AARCH64_FEATURE_1_AND */
  .long 4
  .long 1          /* GNU_PROPERTY_AARCH64_FEATURE_1_BTI */
  .long 0

  .section .note.GNU-stack, "", %progbits
