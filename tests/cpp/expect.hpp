// The assertion of the tests of the core's parts. Unlike assert, it stays in a release build.
#pragma once

#include <cstdio>
#include <cstdlib>

#define EXPECT(condition) expect(condition, #condition, __FILE__, __LINE__)

inline void expect(bool holds, const char* condition, const char* file, int line) {
  if (holds) return;
  std::fprintf(stderr, "%s:%d: expected %s\n", file, line, condition);
  std::exit(1);
}
