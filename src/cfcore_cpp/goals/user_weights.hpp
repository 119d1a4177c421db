// Moves the users' weights w, so that a whole step of the powers would reach the goal: give the users their
// aims or floors, or use up the limits. See "The weights" in docs/how-it-works/rates.md.
#pragma once

#include "goals/rate_goal.hpp"

namespace cfcore {

// Moves w towards those at which the present powers are the best. Returns the largest change of a logarithm.
double fit_user_weights(RateModel& model, const RateGoal& goal, RatePoint& at);

// A few steps of the powers in which w stays as it is.
void step_powers_at_fixed_prices(RateModel& model, RatePoint& at);

struct PowerRound {
  const Array& aims;
  std::optional<double> trace;           // to be used up
  Array surcharges = {}, ceilings = {};  // as in PowerReach, or empty
  double damping = 1;                    // shortens the step
  double tol = 1e-4;
  double least_base = 0.1;  // factor on the base weights, where floors want more power than there is
};

// Moves w, and takes a step of the powers. Returns as RateModel::step_powers does.
double power_round(RateModel& model, const RateGoal& goal, RatePoint& at, const PowerRound& round);

}  // namespace cfcore
