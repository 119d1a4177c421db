// A step for problems in which limits keep so many antennas on that each has little effect of its own.
//
// Scaling user k's dual variables by a_k gives the slopes s_n(a)^2 = sum_k a_k^2 slope_terms_kn. With T_k
// that user's part of the trace, a step from the amplitudes t0 solves, over a and over t within the limits,
//   max_a min_t  sum_k a_k T_k + sum_n [f_n(t_n) - s_n(a) t_n + stiffness_n (t_n - t0_n)^2 / 2].
// The few undecided antennas then get a dense matrix in place of their stiffness.
// See "Limits" in docs/how-it-works/solver.md.
#pragma once

#include "solver/iterate.hpp"

namespace cfcore {

// How the slopes of some antennas respond to their amplitudes, beyond the mean field.
struct DenseResponse {
  DenseResponse() = default;
  DenseResponse(const Iterate& measured, Interrupt& interrupt);

  Indices antennas;
  Matrix response;
};

struct Forecast {
  Array weights;
  // Scaled so that an antenna counts as undecided below 1. Zero if it is between its bounds.
  Array bound_multipliers;
};

// `at` has slope terms. `damping`, from 0 up, shortens the step.
Forecast mean_field_step(const Iterate& at, const DenseResponse& dense, const Cost& cost, double damping,
                         Interrupt& interrupt);

}  // namespace cfcore
