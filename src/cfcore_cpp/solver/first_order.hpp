// Steps that need no Hessian. All are forms of the paper's fixed point, x <- t / f'(t), which under its
// square-root law is x <- x s. See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include "solver/run.hpp"

namespace cfcore {

// The plain step, which takes an antenna that passes its limit half-way back to it.
Array fixed_point_step(const Iterate& at, const Cost& cost);

// The same, but all the way to the limits, if the slopes stayed as they are.
Array step_to_limits(const Iterate& at, const Cost& cost);
// A longer step in the same direction. It usually gains more, but may raise the cost.
Array bold_step(const Iterate& at, const Cost& cost);

// Whether a Hessian over this many antennas costs no more than the first-order steps that it saves.
bool is_affordable(const Run& run, Index antennas);
// The most antennas that a first Hessian covers.
Index largest_set(const Model& model);

// At least `steps` accelerated steps that switch off the clearly useless antennas, to where Newton's method
// is quick and affordable. The last pass also gives the Hessian.
Iterate approach(Run& run, Iterate at, int steps);
// The pass at equal weights, on a sample where the band is wide.
Iterate measure_start(Run& run, bool with_slope_terms);

}  // namespace cfcore
