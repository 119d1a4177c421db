// The least amplifier power on a run's antennas:
//
//   minimise f(t)   over the amplitudes t of all precoders that meet the targets, within the limits.
//
// The unknowns are the weights x of models/point.hpp. At the optimum each antenna that is on and below its
// limits has s_n = f'(t_n), and one that is off has no more. See docs/how-it-works/solver.md.
#pragma once

#include "solver/run.hpp"

namespace cfcore {

struct Guess {
  Array weights;         // of any scale, or empty for a cold start
  Reals curvature = {};  // of the result that they came from, or empty
  std::shared_ptr<const Duals> duals = nullptr;
};

// The default method: first-order steps, and then Newton's.
Outcome solve_by_newton(Run& run, const Guess& guess);
// From a point that first-order steps have brought near, or from equal weights if it is not valid.
Outcome solve_by_newton_from(Run& run, Iterate near);

// By that method, or by the paper's, which takes `plain_step` to the end.
Outcome solve_by(Method method, Run& run, const Guess& guess);

}  // namespace cfcore
