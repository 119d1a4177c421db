#include "goals/rate_goal.hpp"

#include <cmath>

namespace cfcore {
namespace {

double bits_per_nat(const RateGoal& goal, Index user) {
  return (goal.shares.size() > 0 ? goal.shares[user] : 1) / std::log(2.0);
}

}  // namespace

Array weights_at_marginal_cost(const AmplifierLaw& law, const Array& amplitudes, double per_watt) {
  return law.weights_for(amplitudes) * (2 / (per_watt * law.watts_per_unit()));
}

// A network's users are rows, of which each user's first one stands for them.
double watts_of(const RateModel& model, const RateGoal& goal, const Array& amplitudes, const Array& rates) {
  const double amplifiers = goal.law->value(amplitudes) * goal.law->watts_per_unit();
  if (!goal.network) return amplifiers;
  const StreamLayout& layout = model.layout();
  Array bits = Array::Zero(layout.first_row.back());
  for (Index user = 0; user < layout.users(); ++user)
    bits[layout.first_row[user]] = bits_per_nat(goal, user) * rates[user];
  return amplifiers + goal.network->serving(bits).power(amplitudes);
}

Array worth_of_power(const RateModel& model, const RatePoint& at) {
  const Array streams = model.mean_streams();
  const auto is_free = at.user_weights <= (1 + 1e-9) * at.base_weights && streams > 0;
  return is_free.select(at.user_weights * streams * -(-model.rates() / streams).expm1(), 0);
}

Array traffic_watts(const RateModel& model, const RateGoal& goal, const Array& amplitudes) {
  const Array by_row = goal.network->traffic_power(amplitudes);
  Array watts(goal.aims.size());
  for (Index user = 0; user < watts.size(); ++user)
    watts[user] = bits_per_nat(goal, user) * by_row[model.layout().first_row[user]];
  return watts;
}

double value_of(const RateModel& model, const RateGoal& goal, const Array& amplitudes, const Array& rates) {
  using Kind = RateGoal::Kind;
  const Array& aims = goal.aims;
  if (goal.kind == Kind::min_rate) return (aims > 0).select(rates / aims, infinity).minCoeff();
  if (goal.kind == Kind::least_power)
    return (rates >= aims * (1 - rate_rounding)).all() ? 1 / watts_of(model, goal, amplitudes, aims) : 0;
  return dot(aims, rates) / (goal.kind == Kind::sum_rate ? 1 : watts_of(model, goal, amplitudes, rates));
}

}  // namespace cfcore
