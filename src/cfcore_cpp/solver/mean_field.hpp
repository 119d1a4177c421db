// Iterates the step of mean_field_step.hpp, where limits keep too many antennas on for a whole Hessian.
#pragma once

#include "solver/run.hpp"

namespace cfcore {

// Whether the method suits a run that keeps about this many antennas on.
bool has_many_at_limit(const Run& run, double antennas);
// The same at a point, which must pass its limits.
bool suits_mean_field(const Run& run, const Iterate& at);

// From a point that has slope terms. It ends where the run does, or else at its best point.
Iterate iterate_mean_field(Run& run, Iterate at);

}  // namespace cfcore
