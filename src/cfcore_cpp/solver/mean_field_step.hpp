// A step for problems in which limits keep so many antennas on that each has little effect of its own.
//
// Scaling user k's dual variables by a_k gives antenna n the slope sqrt(sum_k a_k^2 slope_terms_kn). That is
// how the antennas feel one another, apart from a small rest. The rest is kept as a dense matrix for the few
// antennas that are undecided, and as its diagonal for all others.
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
Forecast mean_field_step(const Iterate& at, const DenseResponse& dense, const Limits& limits, double damping,
                         Interrupt& interrupt);

}  // namespace cfcore
