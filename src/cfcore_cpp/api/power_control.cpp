// The powers of a baseline: the goals of cfcore::maximize, on directions that are given.
#include "api/functions.hpp"
#include "goals/max_min.hpp"
#include "goals/rate_search.hpp"
#include "goals/rate_start.hpp"
#include "models/rates/hardened.hpp"

namespace cfcore {
namespace {

Allocation fairest_powers(Model& model, const Limits& limits, const Array& targets, const Effort& effort) {
  const Array weights = limits.ceilings();
  return maximize_least_sinr(model, limits, targets,
                             {weights, model.lone_uplink_powers(weights) * targets, targets}, effort);
}

Allocation powers_for_sum_rate(Model& model, const Limits& limits, const Array& user_weights,
                               const Effort& effort) {
  const Array is_served = (model.lone_uplink_powers(limits.ceilings()) > 0).cast<double>();
  RateGoal goal{
      RateGoal::Kind::sum_rate, user_weights * is_served, limits, square_root_law(model.antennas(), 1), {}};
  goal.is_one_cluster = false;  // the estimates of moves assume MMSE directions
  HardenedRates rates(model);
  RateOutcome found = ascend(rates, goal, start_rates(rates, goal, {}, Precision::full), effort);
  if (found.value == 0) return {};
  const Index first_passes = found.passes;
  found = search_rates(rates, goal, std::move(found), effort, 0);
  Allocation allocation{found.at.beams->uplink,     {}, found.value, found.gap, found.stop,
                        first_passes + found.passes};
  allocation.uplink.sinr = found.rates.expm1();
  return allocation;
}

}  // namespace

Result control_power(const Problem& problem, const FixedDirections& directions, const Objective& objective,
                     const Context& context) {
  FixedDirectionsModel model(problem, directions, context.interrupt);
  const Limits limits = callers_limits(problem);
  const Array weights = to_array(objective.user_weights);
  const Effort effort{context.options.tol, context.max_passes};
  const Allocation found = objective.quantity == Quantity::min_sinr
                               ? fairest_powers(model, limits, weights / weights.maxCoeff(), effort)
                               : powers_for_sum_rate(model, limits, weights, effort);
  Result result;
  if (found.stop != Stop::out_of_range) result.weights = to_reals(model.amplitudes(found.uplink));
  result.stop = result.weights.empty() ? Stop::out_of_range : found.stop;
  result.gap = found.gap;
  result.iterations = found.passes;
  return result;
}

}  // namespace cfcore
