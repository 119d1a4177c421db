#include "goals/user_weights.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

using Kind = RateGoal::Kind;

constexpr double power_step = 0.7;  // the share of a whole step that a round takes
constexpr double power_reach = 30, reach_below_ceilings = 3, unbounded_reach = 1e9;  // as in PowerReach
// Of the search for the factors on w: Newton's steps on their logarithms.
constexpr int most_factor_steps = 8;
constexpr double largest_factor_step = 2, last_factor_step = 0.03;
constexpr double largest_factor_at_knees = 2;  // which move only once in a pass
constexpr double least_trace_share = 0.1;      // of `tol` times the weighted rate

// For a sum, the rate with which a user would carry all of it.
Array usual_rates(const RateGoal& goal, const Array& aims, const Array& rates) {
  if (goal.kind == Kind::least_power) return aims;
  if (goal.kind == Kind::min_rate) return aims * (rates.sum() / aims.sum());
  return (aims > 0).select(dot(aims, rates) / aims, 0);
}

const double* data_or_null(const Array& values) { return values.size() > 0 ? values.data() : nullptr; }

struct Factors {
  Array users;      // on w
  double base = 1;  // on the base weights
};

Array log_factor_per_nat(const Response& response) {
  return (response.rate_slopes > 0).select(response.rate_slopes.inverse(), 0);
}

// The next three are Newton's steps on the logarithms of the factors. `spare` is the trace that the limits
// have left. For the least rate, all rates go to the one level that uses it up.
Array step_to_level(const RateModel& model, const Array& aims, const Response& response, double spare) {
  const Array per_nat = log_factor_per_nat(response), trace_per_nat = response.trace_slopes * per_nat;
  double level = (spare + dot(trace_per_nat, response.rates)) / dot(trace_per_nat, aims);
  if (model.has_knees())
    level = std::min(level, (aims > 0).select(model.highest_rates() / aims, infinity).minCoeff());
  return (level * aims - response.rates) * per_nat;
}

// Minus infinity for a user who has no floor.
Array step_to_floors(const RateGoal& goal, const Response& response) {
  if (!goal.has_floors()) return Array::Constant(goal.aims.size(), -infinity);
  return (goal.floors > 0)
      .select((goal.floors * (1 + goal.floor_margin) - response.rates) * log_factor_per_nat(response),
              -infinity);
}

// Of the base weights of the sum rate. Each user's step is the larger of that to their floor and that to
// their base weight. The trace is convex in this step, so from above it is found in as many rounds as floors
// bind.
double step_of_base(const Array& to_floors, const Array& to_base, const Response& response, double spare) {
  double step = largest_factor_step;
  for (Index round = 0; round <= to_base.size(); ++round) {
    const auto follows = to_base + step >= to_floors;
    const double excess = dot(response.trace_slopes, follows.select(to_base + step, to_floors)) - spare;
    const double slope = follows.select(response.trace_slopes, 0).sum();
    if (!(excess > 1e-9 * slope)) break;
    step -= excess / slope;
    if (step < -largest_factor_step) return -largest_factor_step;
  }
  return step;
}

// Plans a step of the powers, and returns the factors with which it would reach the goal.
Factors plan_factors(RateModel& model, const RateGoal& goal, RatePoint& at, const PowerRound& round,
                     double reach) {
  const Array& aims = round.aims;
  const bool is_sum = goal.is_sum();
  const Array usual = usual_rates(goal, aims, model.rates());
  // Below these a user would get nothing, and respond to nothing.
  Array least = model.plan_powers(
                    at, {reach, usual.data(), data_or_null(round.surcharges), data_or_null(round.ceilings)}) *
                (1 + 1e-6);
  Factors factors{Array::Ones(aims.size())};
  if (goal.kind == Kind::efficiency && !goal.has_floors()) return factors;
  const Array base_shares = (at.user_weights > 0).select(at.base_weights / at.user_weights, 1);
  if (goal.kind == Kind::sum_rate && !goal.has_floors()) {
    const double first = least.minCoeff();
    if (first < infinity) factors.users.setConstant(factors.base = std::max(first, 1.0));
  }
  least = (least < infinity).select(least, 0);
  if (is_sum)
    least = goal.has_floors() ? Array((goal.floors > 0).select(least, 0)) : Array(Array::Zero(aims.size()));
  for (int count = 0; count < most_factor_steps; ++count) {
    factors.users = factors.users.max(least.derived());
    const Response response = model.response(at, factors.users, !is_sum || goal.has_floors());
    const double spare = round.trace.value_or(0) - response.trace.sum();
    Array step;
    double base_step = 0;
    if (is_sum) {
      const Array to_floors = step_to_floors(goal, response),
                  to_base = (base_shares * factors.base / factors.users).log();
      if (round.trace) base_step = step_of_base(to_floors, to_base, response, spare);
      if (goal.has_floors()) base_step = std::max(base_step, std::log(round.least_base / factors.base));
      step = to_floors.max(to_base + base_step);
    } else {
      step = goal.kind == Kind::min_rate ? step_to_level(model, aims, response, spare)
                                         : Array((aims - response.rates) * log_factor_per_nat(response));
    }
    if (!step.allFinite()) break;
    factors.users *= step.max(-largest_factor_step).min(largest_factor_step).exp();
    factors.base *= std::exp(base_step);
    if (is_sum) factors.users = factors.users.max(base_shares * factors.base);
    if (step.abs().maxCoeff() < last_factor_step) break;
  }
  return factors;
}

// Where max_sinr leaves the limits unused, power would become free. A negligible price still saves it.
void keep_a_price(const RateModel& model, const RateGoal& goal, const RatePoint& at, const PowerRound& round,
                  Factors& factors) {
  if (!model.has_knees() || !goal.fills_limits()) return;
  const double share = std::min(1.0, *round.trace / (least_trace_share * round.tol *
                                                     dot(at.user_weights * factors.users, model.rates())));
  factors.users *= share;
  factors.base *= share;
}

}  // namespace

double fit_user_weights(RateModel& model, const RateGoal& goal, RatePoint& at) {
  PowerRound round{goal.aims, {}};
  if (goal.fills_limits()) round.trace = goal.limits.largest_trace(at.weights);
  Factors factors = plan_factors(model, goal, at, round, unbounded_reach);
  keep_a_price(model, goal, at, round, factors);
  at.user_weights *= factors.users;
  at.base_weights *= factors.base;
  return factors.users.log().abs().maxCoeff();
}

void step_powers_at_fixed_prices(RateModel& model, RatePoint& at) {
  constexpr int rounds = 3;
  const Array ones = Array::Ones(at.user_weights.size());
  for (int round = 0; round < rounds; ++round) {
    model.plan_powers(at, {unbounded_reach, ones.data()});
    model.step_powers(at, ones, power_step);
  }
}

double power_round(RateModel& model, const RateGoal& goal, RatePoint& at, const PowerRound& round) {
  const double damping = round.damping;
  Factors factors = plan_factors(
      model, goal, at, round,
      round.ceilings.size() > 0 ? reach_below_ceilings * damping : power_reach * std::pow(damping, 3));
  if (model.has_knees()) {
    const double largest = std::pow(largest_factor_at_knees, damping * damping);
    factors = {factors.users.max(1 / largest).min(largest), std::clamp(factors.base, 1 / largest, largest)};
  }
  keep_a_price(model, goal, at, round, factors);
  at.base_weights *= factors.base;
  return model.step_powers(at, factors.users, power_step * damping);
}

}  // namespace cfcore
