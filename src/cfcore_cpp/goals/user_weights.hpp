// Moves the users' weights w, so that a whole step of the powers would reach the goal: give the users their
// aims, or use up the limits. See "The weights" in docs/how-it-works/rates.md.
#pragma once

#include "goals/receiver_rates.hpp"

namespace cfcore {

// Moves w towards those at which the present powers are the best.
void fit_user_weights(RateModel& model, const ReceiverGoal& goal, RatePoint& at);

// Moves w, and takes a step of the powers that `damping` shortens. Returns as RateModel::step_powers does.
double power_round(RateModel& model, const ReceiverGoal& goal, const Array& aims, RatePoint& at,
                   double damping, double tol);

}  // namespace cfcore
