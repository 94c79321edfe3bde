/* A frame compiled as C, for unwinding.cc to unwind through. */

int call_through_c(void (*function)(void)) {
  function();
  return 1;
}
