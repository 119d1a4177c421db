// Whom to leave out so that the others' targets fit the limits, judged by max-min. That takes a few passes
// for each user, where a solve would take many. See "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "goals/iteration.hpp"
#include "search/exclusion.hpp"

namespace cfcore {

// The limits are as for max-min, and the targets are the model's.
Admission admit_users(Model& model, const Limits& limits);

}  // namespace cfcore
