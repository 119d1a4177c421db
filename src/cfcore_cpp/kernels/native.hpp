// The table of the kernels that are compiled for each instruction set. Any part of the core may call them.
#pragma once

#include <memory>

#include "kernels/channel.hpp"

namespace cfcore {

// sum += factor * left * right, with `left` and `sum` column-major.
struct MatrixProduct {
  Index rows, columns, depth;
  double factor;
  const double* left;
  Index left_stride;
  const double* right;
  Index right_column_stride, right_depth_stride;
  double* sum;
  Index sum_stride;
  bool lower_only = false;  // entries above the diagonal may be left out
};

// The table only hands these on, so it needs no more of the models than their names.
class ZeroForcingKernel;
class SinrKernel;
class PowerKernel;
class RateKernel;
struct Deployment;
struct StreamLayout;

struct Kernels {
  void (*add_product)(const MatrixProduct& product);
  // Replaces the lower triangle of the leading square by its Cholesky factor L, and the rows B below it by
  // B L^-T. False if the square is not positive definite.
  bool (*factor_columns)(double* matrix, Index stride, Index rows, Index columns, Interrupt& interrupt);
  std::unique_ptr<ZeroForcingKernel> (*zero_forcing_kernel)(const KernelContext& context);
  std::unique_ptr<SinrKernel> (*sinr_kernel)(const KernelContext& context, const Deployment& deployment);
  std::unique_ptr<PowerKernel> (*power_kernel)(const KernelContext& context, const StreamLayout& layout);
  std::unique_ptr<RateKernel> (*rate_kernel)(const KernelContext& context, const StreamLayout& layout,
                                             const Deployment& deployment, Precision precision);
};

// The build that suits this processor: the one that is linked in, or the one that Python has chosen.
const Kernels& kernels();

}  // namespace cfcore
