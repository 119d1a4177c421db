// Where interference dominates, the rate is not concave in the powers, and no fixed prices would hold them at
// the limits: they would swing between none and far too much. These two make the steps of the powers mind the
// limits. See "The weights" in docs/how-it-works/rates.md.
#pragma once

#include "goals/rate_goal.hpp"

namespace cfcore {

// For each user, on the price of a watt: more by how far their limits are passed, and less by how far they
// are unused. That is the quadratic term of an augmented Lagrangian. `limit_prices` is the part of each
// antenna's price that is for its limits, which is all that a discount can take.
Array surcharges(RateModel& model, const RateGoal& goal, RatePoint& at, const Array& limit_prices);

// For each user of a single bundle, the power at which one stream would pass a limit by far.
Array power_ceilings(RateModel& model, const RateGoal& goal, RatePoint& at);

}  // namespace cfcore
