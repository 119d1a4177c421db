// At a high SINR, serving some streams can be a local optimum although others would give far more. This ranks
// the moves that lead out of it: one stream leaves a bundle, one joins, or both. See "Users and streams" in
// docs/how-it-works/rates.md.
#pragma once

#include "goals/rate_goal.hpp"
#include "search/set_moves.hpp"

namespace cfcore {

struct StreamMove {
  static constexpr Index nobody = SetMoves::nobody;

  Index leaving, joining;
  double gain;  // a rough estimate, for the bundle's term of the Lagrangian
};

// For each bundle the moves that are worth a trial, the best first. The model's receivers are those of `at`.
Vector<Vector<StreamMove>> promising_moves(RateModel& model, const RateGoal& goal, RatePoint& at);

}  // namespace cfcore
