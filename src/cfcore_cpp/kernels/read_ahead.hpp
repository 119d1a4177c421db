// Fetches memory that will soon be needed, while the multipliers are busy.
#pragma once

#include "kernels/lanes.hpp"

namespace cfcore {

// Kernels fetch a line for each entry of a tile. More at once would stall the core until they had arrived.
struct ReadAhead {
  static constexpr Index line = 64;

  CFCORE_INLINE void fetch_line() {
    if (end - next < line) return;
#ifdef __GNUC__
    __builtin_prefetch(next, 0, 2);  // the first level is too small to hold anything for later
#endif
    next += line;
  }

  ReadAhead take_half() {
    const char* const first = next;
    next += (end - next) / (2 * line) * line;
    return {first, next};
  }

  const char *next = nullptr, *end = nullptr;
};

}  // namespace cfcore
