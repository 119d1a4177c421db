// One instruction set's build of the kernels, as a table of the functions in the namespace `native`.
#pragma once

#include "kernels/native.hpp"
#include "models/sinr/kernel.hpp"
#include "models/zero_forcing/kernel.hpp"

namespace cfcore {

struct Kernels {
  decltype(&native::add_product) add_product;
  decltype(&native::factor_columns) factor_columns;
  decltype(&native::zero_forcing_kernel) zero_forcing_kernel;
  decltype(&native::sinr_kernel) sinr_kernel;
};

// What a library of kernels borrows from the module that loads it, so that both use the same pools.
struct MemoryFunctions {
  decltype(&allocate_bytes) allocate;
  decltype(&release_bytes) release;
};

// The build in use: the one that is linked in, or the one that Python has chosen.
const Kernels& kernels();

}  // namespace cfcore
