#include "goals/user_weights.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

using Kind = ReceiverGoal::Kind;

constexpr double power_step = 0.7;                         // the share of a whole step that a round takes
constexpr double power_reach = 30, unbounded_reach = 1e9;  // as in PowerReach
// Of the search for the factors on w: Newton's steps on their logarithms.
constexpr int most_factor_steps = 8;
constexpr double largest_factor_step = 2, last_factor_step = 0.03;
constexpr double largest_factor_at_knees = 2;  // which move only once in a pass
constexpr double least_trace_share = 0.1;      // of `tol` times the weighted rate
constexpr double fitting_tol = 1e-4;

// For a sum, the rate with which a user would carry all of it.
Array usual_rates(const ReceiverGoal& goal, const Array& aims, const Array& rates) {
  if (goal.kind == Kind::least_power) return aims;
  if (goal.kind == Kind::min_rate) return aims * (rates.sum() / aims.sum());
  return (aims > 0).select(dot(aims, rates) / aims, 0);
}

// Newton's step on the logarithms of the factors. `spare` is the trace that the limits have left.
Array factor_step(const RateModel& model, const ReceiverGoal& goal, const Array& aims,
                  const Response& response, double spare) {
  if (goal.kind == Kind::sum_rate) return Array::Constant(aims.size(), spare / response.trace_slopes.sum());
  const Array per_nat = (response.rate_slopes > 0).select(response.rate_slopes.inverse(), 0);
  if (goal.kind == Kind::least_power) return (aims - response.rates) * per_nat;
  const Array trace_per_nat = response.trace_slopes * per_nat;
  double level = (spare + dot(trace_per_nat, response.rates)) / dot(trace_per_nat, aims);
  if (model.has_knees())
    level = std::min(level, (aims > 0).select(model.highest_rates() / aims, infinity).minCoeff());
  return (level * aims - response.rates) * per_nat;
}

// Plans a step of the powers, and returns the factors on w with which it would reach the goal.
Array plan_factors(RateModel& model, const ReceiverGoal& goal, const Array& aims, RatePoint& at,
                   double reach) {
  const Array usual = usual_rates(goal, aims, model.rates());
  // Below these a user would get nothing, and respond to nothing.
  Array least = model.plan_powers(at, {reach, usual.data()}) * (1 + 1e-6), factors = Array::Ones(aims.size());
  if (goal.kind == Kind::efficiency) return factors;
  least = (least < infinity).select(least, 0);
  if (goal.kind == Kind::sum_rate) least.setConstant((aims > 0).select(least, infinity).minCoeff());
  const double trace = goal.fills_limits() ? goal.limits.largest_trace(at.weights.max(1e-300)) : 0;
  for (int count = 0; count < most_factor_steps; ++count) {
    factors = factors.max(least.derived());
    const Response response = model.response(at, factors, goal.kind != Kind::sum_rate);
    const Array step = factor_step(model, goal, aims, response, trace - response.trace.sum());
    if (!step.allFinite()) break;
    factors *= step.max(-largest_factor_step).min(largest_factor_step).exp();
    if (step.abs().maxCoeff() < last_factor_step) break;
  }
  return factors;
}

// Where max_sinr leaves the limits unused, power would become free. A negligible price still saves it.
Array keeping_a_price(const RateModel& model, const ReceiverGoal& goal, const RatePoint& at,
                      const Array& factors, double tol) {
  if (!model.has_knees() || !goal.fills_limits()) return factors;
  const double trace = goal.limits.largest_trace(at.weights.max(1e-300));
  return factors *
         std::min(1.0, trace / (least_trace_share * tol * dot(at.user_weights * factors, model.rates())));
}

}  // namespace

void fit_user_weights(RateModel& model, const ReceiverGoal& goal, RatePoint& at) {
  at.user_weights *= keeping_a_price(model, goal, at,
                                     plan_factors(model, goal, goal.aims, at, unbounded_reach), fitting_tol);
}

double power_round(RateModel& model, const ReceiverGoal& goal, const Array& aims, RatePoint& at,
                   double damping, double tol) {
  Array factors = plan_factors(model, goal, aims, at, power_reach * std::pow(damping, 3));
  const double largest = std::pow(largest_factor_at_knees, damping * damping);
  if (model.has_knees()) factors = factors.max(1 / largest).min(largest);
  return model.step_powers(at, keeping_a_price(model, goal, at, factors, tol), power_step * damping);
}

}  // namespace cfcore
