#include "goals/receiver_rates.hpp"

#include <algorithm>
#include <cmath>

#include "goals/user_weights.hpp"
#include "solver/antenna_switches.hpp"

namespace cfcore {
namespace {

// The directions settle for this many passes at equal powers, lest a user fade before they are separated.
constexpr int separating_passes = 3;
constexpr int fitting_rounds = 4;             // that fit the user weights to an earlier precoder's powers
constexpr double starting_sinr = 10;          // for bits per joule
constexpr double highest_starting_rate = 50;  // of a stream, in nats, so that its SINR stays finite
constexpr double unused_weight_share = 1e-2;  // of the least earlier weight, for an antenna that had none

// The SINR at which each user starts.
Array starting_sinrs(const RateModel& model, const ReceiverGoal& goal) {
  if (goal.kind != ReceiverGoal::Kind::least_power) return Array::Constant(goal.aims.size(), starting_sinr);
  return (goal.aims / model.mean_streams()).min(highest_starting_rate).expm1();
}

// From a power of 1 for every stream: equal powers that fill the limits, or else those that would give the
// starting SINRs without interference.
void choose_powers(RateModel& model, const ReceiverGoal& goal, RatePoint& at) {
  if (goal.fills_limits()) {
    model.scale_powers(
        at, goal.limits.largest_trace(at.weights) / (model.amplitudes(at).square() / at.weights).sum());
    return;
  }
  // Without power the receivers are matched filters, whatever the unit of power is.
  const Vector<std::byte> unit_powers = at.streams.powers;
  model.scale_powers(at, 0.0);
  model.update_receivers(at);
  const Array gains = model.mean_gains(at);
  at.streams.powers = unit_powers;
  model.scale_powers(at, Array((gains > 0).select(starting_sinrs(model, goal) / gains, 0)));
  if (goal.kind == ReceiverGoal::Kind::efficiency && goal.limits.any())
    model.scale_powers(at, std::pow(std::max(1.0, goal.limits.load(model.amplitudes(at)).maxCoeff()), -2));
}

// For the goals that pay for power: prices at the amplifiers' marginal cost, unless there are earlier ones.
// Without their precoder, only their ratios count.
void choose_prices(RateModel& model, const ReceiverGoal& goal, RatePoint& at, const Array& earlier,
                   bool has_precoder) {
  const bool has_targets = goal.kind == ReceiverGoal::Kind::least_power;
  const Array amplitudes = model.amplitudes(at), gains = model.mean_gains(at);
  at.weights = weights_at_marginal_cost(*goal.law, Array::Constant(amplitudes.size(), amplitudes.mean()),
                                        has_targets ? 1 : value_of(model, goal, amplitudes, model.rates()));
  if (earlier.size() > 0) at.weights = earlier * (has_precoder ? 1 : at.weights.mean() / earlier.mean());
  if (has_targets)
    at.user_weights = (gains > 0).select((1 + starting_sinrs(model, goal)) / gains / at.weights.mean(), 0);
}

}  // namespace

Array weights_at_marginal_cost(const AmplifierLaw& law, const Array& amplitudes, double per_watt) {
  return law.weights_for(amplitudes) * (2 / (per_watt * law.watts_per_unit()));
}

// A network's users are rows, of which each user's first one stands for them.
double watts_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates) {
  const double amplifiers = goal.law->value(amplitudes) * goal.law->watts_per_unit();
  if (!goal.network) return amplifiers;
  const StreamLayout& layout = model.layout();
  Array bits = Array::Zero(layout.first_row.back());
  for (Index user = 0; user < layout.users(); ++user)
    bits[layout.first_row[user]] = rates[user] / std::log(2.0);
  return amplifiers + goal.network->serving(bits).power(amplitudes);
}

double value_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates) {
  using Kind = ReceiverGoal::Kind;
  const Array& aims = goal.aims;
  if (goal.kind == Kind::min_rate) return (aims > 0).select(rates / aims, infinity).minCoeff();
  if (goal.kind == Kind::least_power)
    return (rates >= aims * (1 - rate_rounding)).all() ? 1 / watts_of(model, goal, amplitudes, aims) : 0;
  return dot(aims, rates) / (goal.kind == Kind::sum_rate ? 1 : watts_of(model, goal, amplitudes, rates));
}

RateOutcome start_rates(RateModel& model, const ReceiverGoal& goal, const Number* precoder,
                        const Reals& weights, Precision precision) {
  RateOutcome start{{}, Array::Ones(model.channel().antennas)};
  RatePoint& at = start.at;
  const Array earlier = to_array(weights);
  at.user_weights = goal.aims;
  at.weights = goal.fills_limits() ? Array(goal.limits.ceilings().square()) : start.allowed;
  if (goal.fills_limits() && earlier.size() > 0)
    at.weights = earlier.max(unused_weight_share * (earlier > 0).select(earlier, infinity).minCoeff());
  model.start(at, precoder, precision);
  if (!precoder) choose_powers(model, goal, at);
  model.update_receivers(at);
  model.trim_powers(at);

  Array on_trial = Array::Zero(at.weights.size());
  if (!goal.fills_limits()) {
    choose_prices(model, goal, at, earlier, precoder != nullptr);
    // A user may have no other antennas than those that were off.
    on_trial = AntennaSwitches::add_trial_weights(start.allowed, at.weights);
    model.update_receivers(at);
  }
  if (precoder) {
    for (int round = 0; round < fitting_rounds; ++round) fit_user_weights(model, goal, at);
  } else if (goal.kind != ReceiverGoal::Kind::least_power) {
    fit_user_weights(model, goal, at);
    for (int pass = 0; pass < separating_passes; ++pass) {
      model.step_directions(at, false);
      model.trim_powers(at);
      fit_user_weights(model, goal, at);
    }
  }
  if (!goal.law->is_smooth()) at.weights -= on_trial;  // the ascent tries them itself
  return start;
}

}  // namespace cfcore
