// In the Python package, each instruction set's build of the kernels is a library of its own.
#pragma once

#include "kernels/native.hpp"

namespace cfcore {

// What a library of kernels borrows from the module that loads it, so that both use the same pools.
struct MemoryFunctions {
  decltype(&allocate_bytes) allocate;
  decltype(&release_bytes) release;
};

}  // namespace cfcore
