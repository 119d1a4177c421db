// Newton's method on the optimality conditions s_n = f'(t_n), with a line search. steps.hpp has the steps.
// See "Zero forcing" and "Limits" in docs/how-it-works/solver.md.
#pragma once

#include "solver/stage.hpp"

namespace cfcore {

// Until the run ends, or until limits turn out to keep so many antennas on that the mean field is quicker.
Stage newton(Run& run, Stage from);

}  // namespace cfcore
