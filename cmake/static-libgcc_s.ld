/* Answers -lgcc_s in a fully static link with libgcc's static unwinder, ahead of libunwind's. */
INPUT(-lgcc_eh)
