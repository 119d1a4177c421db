// Two remedies for a model's targets that do not fit the limits. Both ask max-min for the largest factor on
// all targets that fits, which takes a few passes where a solve would take many. The limits are as for
// max-min. See "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "goals/iteration.hpp"
#include "search/exclusion.hpp"

namespace cfcore {

struct BackoffAccuracy {
  double gap;        // to which max-min finds the edge of reach
  double margin_db;  // added, since on the very edge rounding decides whether the limits can be kept
};

// By how many dB all targets must drop. Nothing without limits, or if no precoder was found at any level.
std::optional<double> backoff_db(Model& model, const Limits& limits, BackoffAccuracy accuracy);

// Whom to leave out, so that the others' targets fit.
Admission admit_users(Model& model, const Limits& limits);

}  // namespace cfcore
