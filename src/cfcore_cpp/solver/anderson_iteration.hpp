// The fixed point x <- t / f'(t) with Anderson's acceleration, for amplifier laws that are smooth. It needs
// no Hessian, and since the gap falls with the square of the slopes' error, single precision takes it nearly
// to the end. See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include "solver/run.hpp"

namespace cfcore {

// It ends where the run does, or where Newton's method would be quicker.
Iterate iterate_with_anderson(Run& run, Iterate at);

}  // namespace cfcore
