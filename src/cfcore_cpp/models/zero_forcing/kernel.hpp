// One pass of zero forcing, in the symbols of model.hpp, as each instruction set's build offers it.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/channel.hpp"

namespace cfcore {

struct ZeroForcingTask : KernelTask {
  double refine_above = 0;   // a larger error calls for the slower, more accurate way
  double slack = 0;          // the error that slopes may have, if a quicker formula is accurate enough
  Index hessian_stride = 1;  // the Hessian alone comes from every so many of the sample's blocks
  // If these are given, only the Hessian's entries within each part are filled.
  Vector<Indices> hessian_parts = {};
  double* squared_slopes = nullptr;  // takes an entry for each evaluated antenna, at the antenna's index
  double* hessian = nullptr;         // takes the whole square
  // Null, or row-major (antennas, users) and zero: it takes the slope terms of the Hessian's blocks.
  double* slope_terms = nullptr;
};

// How accurate a pass, or one block of it, turned out to be.
struct ZeroForcingReport {
  double error = 0;     // an estimate of the relative rounding error
  double residual = 0;  // max |h W - I| or more, where the precoder was written
  double doubt = 0;     // what rounding may have hidden of that, where h W was multiplied out
  double rounding = 0;  // at least what storing it in single precision adds to that
  Index broken_subcarrier = -1;

  void add(const ZeroForcingReport& other) {
    error = std::max(error, other.error);
    residual = std::max(residual, other.residual);
    doubt = std::max(doubt, other.doubt);
    rounding = std::max(rounding, other.rounding);
    if (broken_subcarrier < 0) broken_subcarrier = other.broken_subcarrier;
  }
};

// h W is A A^-1 but for rounding, and this is its worst case. Unless that is negligible, h W is multiplied
// out. `summed` counts the terms that are added one after another in an entry of A. `amplification` is the
// sum of A_kk (A^-1)_kk, times the largest A_kk, times the largest (A^-1)_kk.
inline double worst_residual(Index users, Index summed, double amplification) {
  const double rounding =
      1.5 * std::numeric_limits<double>::epsilon() * static_cast<double>(summed + 2 * users + 8);
  return rounding * std::sqrt(static_cast<double>(users) * amplification);
}
inline constexpr double negligible_residual = 1e-9;

// How far a written precoder is from h W = I. `products` is at least the largest entry of |h| |W|. Only one
// of the functions is called: they give max |A A^-1 - I|^2 and max |h W - I|^2.
template <class OfInverse, class OfProduct>
ZeroForcingReport measure_residual(double worst_case, double products, Index antennas_on, Precision stored,
                                   OfInverse of_inverse, OfProduct of_product) {
  ZeroForcingReport report;
  if (worst_case < negligible_residual) {
    report.residual = worst_case + std::sqrt(of_inverse());
  } else {
    report.residual = std::sqrt(of_product());
    report.doubt =
        std::numeric_limits<double>::epsilon() * (4 + std::sqrt(static_cast<double>(antennas_on))) * products;
  }
  if (stored == Precision::single) report.rounding = single_roundoff * products;
  return report;
}

class ZeroForcingKernel {
 public:
  virtual ~ZeroForcingKernel() = default;
  virtual ZeroForcingReport run(const ZeroForcingTask& task) = 0;
  // Each user's part of the trace. It is finite, but huge, for users who cannot be separated.
  virtual Vector<double> user_costs(const double* weights) = 0;
  virtual bool offers_single() const = 0;
};

}  // namespace cfcore
