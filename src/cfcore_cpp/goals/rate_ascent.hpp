// Takes a start to a local optimum. Each pass steps the directions and the powers at given user weights w and
// prices 1 / x, and moves these towards the multipliers of the problem. See docs/how-it-works/rates.md.
#pragma once

#include "goals/iteration.hpp"
#include "goals/rate_goal.hpp"

namespace cfcore {

// The model must have updated the receivers of `from` last. Single precision is kept until the value swings.
// With `to_beat`, it ends once the value is above that, or seems unable to get there.
RateOutcome ascend(RateModel& model, const RateGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat = {});

}  // namespace cfcore
