// What a model finds at given weights.
//
// For weights x, the trace T(x) is the least sum(t^2 / x) over the amplitudes t of all precoders that meet
// the targets. It is convex, and falls by half when x doubles. Its gradient is -slopes^2, and the precoder
// that attains it has t = x slopes. All are in the solver's Units.
#pragma once

#include <memory>

#include "linalg/arrays.hpp"

namespace cfcore {

inline constexpr double largest_residual = 1e-7;  // of a certified precoder

// Variables that a model settles by itself as the weights move. The solver only hands them on.
struct Duals {
  virtual ~Duals() = default;
};

// How rough a point's numbers are.
struct Quality {
  Precision precision = Precision::full;
  double error = infinity;   // an estimate of the relative rounding error; unbounded if the pass broke down
  double averaging = 1;      // the share of it that is likely to be left in sums over the subcarriers
  bool sampled = false;      // from some of the subcarriers, so that it proves nothing
  double hessian_error = 0;  // relative and roughly, beyond rounding

  bool is_broken() const { return !(error < infinity); }
  double worst_error() const { return worst_case_errors * error; }
  double noise() const { return averaging * error; }
};

// Whether there is a precoder on the antennas of positive weight.
enum class Reach { met, unknown, refuted };

// The proof that there is none.
struct Refutation {
  double backoff_db = 0;   // a drop of all targets that brings them within reach, and about the least such
  double least_trace = 0;  // what the proof says of T
};

struct Point {
  Array weights;  // x
  Array slopes;   // zero where not evaluated
  Matrix hessian;
  Matrix slope_terms;  // (users, antennas): each user's term of the squared slopes, if they were asked for
  Quality quality;

  double residual = infinity;  // where the precoder was written
  double rounding = 0;         // what storing it in single precision adds to the residual
  Index broken_subcarrier = -1;

  Reach reach = Reach::met;
  Refutation refutation;
  std::shared_ptr<const Duals> duals;
  double bound_share = 1;  // the bound over the trace: below 1 while the duals are not settled
  Index passes = 1;        // that it took to settle them

  // Whether it has a precoder that meets the targets.
  bool valid() const { return !quality.is_broken() && reach == Reach::met; }
  Array amplitudes() const { return weights * slopes; }
  double total_amplitude() const { return dot(weights, slopes); }
  double trace() const { return (weights * slopes.square()).sum(); }
  // Every precoder that meets the targets has sum(slopes * t) at least this large.
  double bound() const { return bound_share * trace(); }
};

}  // namespace cfcore
