// Stands for a header of butil.
#pragma once

template <typename>
struct ButilErrno {};

// Defined in mock_butil.cc.
int RegisterErrorText(int code, const char* text);

// The code must be a constant expression, and the macro must be used at global scope.
template <int Code>
struct RegisteredError;
#define BAIDU_REGISTER_ERRNO(code, text)                                                \
  __attribute__((unused)) static const int kRegistered = RegisterErrorText(code, text); \
  template <>                                                                           \
  struct RegisteredError<(code)> {}
