// Takes the steps of weight_steps.hpp, and switches off the antennas that fade. It ends where Newton's method
// or the mean field would be quicker, or else at the answer. See "First-order steps" in
// docs/how-it-works/solver.md.
#pragma once

#include "solver/stage.hpp"

namespace cfcore {

// Newton's method waits for `least_steps` steps. The pass before it also gives its Hessian.
Stage first_order(Run& run, Stage from, int least_steps);
// The pass at equal weights, on a sample where the band is wide and the law is not smooth.
Iterate measure_start(Run& run, bool with_slope_terms);

}  // namespace cfcore
