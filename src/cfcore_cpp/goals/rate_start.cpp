#include "goals/rate_start.hpp"

#include <algorithm>
#include <cmath>

#include "goals/user_weights.hpp"
#include "solver/antenna_switches.hpp"

namespace cfcore {
namespace {

constexpr int fitting_rounds = 4;             // that fit the user weights to an earlier precoder's powers
constexpr int most_level_rounds = 30;         // the same, for a sum without floors
constexpr double fitted_change = 1e-3;        // of a weight's logarithm, below which the fit ends
constexpr double typical_sinr = 10;           // for bits per joule
constexpr double highest_starting_rate = 50;  // of a stream, in nats, so that its SINR stays finite

// The SINR of each stream that would give the target rates.
Array starting_sinrs(const RateModel& model, const RateGoal& goal) {
  return (goal.aims / model.mean_streams()).min(highest_starting_rate).expm1();
}

// From a power of 1 for every stream. Target rates get the powers that they would need without interference.
// The other goals get equal ones, which fill the limits or give a typical SINR.
void choose_powers(RateModel& model, const RateGoal& goal, RatePoint& at) {
  if (goal.fills_limits()) {
    model.scale_powers(
        at, goal.limits.largest_trace(at.weights) / trace_terms(model.amplitudes(at), at.weights).sum());
    return;
  }
  // Without power the receivers are matched filters, whatever the unit of power is.
  const Matrix unit_powers = model.powers(at);
  model.scale_powers(at, 0.0);
  model.update_receivers(at);
  const Array gains = model.mean_gains(at), heard = pick(gains, positive_entries(gains));
  model.set_powers(at, unit_powers);
  if (goal.kind == RateGoal::Kind::least_power) {
    model.scale_powers(at, Array((gains > 0).select(starting_sinrs(model, goal) / gains, 0)));
  } else if (heard.size() > 0) {
    model.scale_powers(at, typical_sinr / std::exp(heard.log().mean()));
  }
}

Array antennas_to_start_with(RateModel& model, const RateGoal& goal, const Array& earlier) {
  const Array all = Array::Ones(model.antennas());
  if (!goal.network || earlier.size() == 0) return all;
  Array allowed = Array::Zero(all.size());
  for (const Index ap : goal.network->aps_on(earlier)) goal.network->aps[ap].of(allowed).setOnes();
  return (model.lone_gains(allowed) > 0 || goal.aims == 0).all() ? allowed : all;
}

// For the goals that pay for power: prices at the amplifiers' marginal cost, unless there are earlier ones.
// Without their precoder, only their ratios count.
void choose_prices(RateModel& model, const RateGoal& goal, RatePoint& at, const RateStart& from) {
  const bool has_targets = goal.kind == RateGoal::Kind::least_power;
  const Array amplitudes = model.amplitudes(at), gains = model.mean_gains(at);
  const Array first = at.weights, is_on = (first > 0).cast<double>();
  at.weights = is_on * weights_at_marginal_cost(
                           *goal.law, Array::Constant(amplitudes.size(), amplitudes.sum() / is_on.sum()),
                           has_targets ? 1 : value_of(model, goal, amplitudes, model.rates()));
  if (from.weights.size() > 0)
    at.weights = from.precoder ? from.weights : Array(first * (at.weights.sum() / first.sum()));
  // At a limit, a watt's price is at least what it is worth.
  if (!has_targets && !from.precoder && goal.limits.holds_any(amplitudes))
    at.weights /= std::max(1.0, worth_of_power(model, at).sum() / trace_terms(amplitudes, at.weights).sum());
  if (has_targets)
    at.user_weights = (gains > 0).select((1 + starting_sinrs(model, goal)) / gains / at.weights.mean(), 0);
}

}  // namespace

void separate_streams(RateModel& model, RatePoint& at) {
  DirectionPace pace;
  pace.makes_room = true;
  model.step_directions(at, pace);
  model.trim_powers(at);
}

RateOutcome start_rates(RateModel& model, const RateGoal& goal, const RateStart& from, Precision precision,
                        Array allowed) {
  if (allowed.size() == 0) allowed = antennas_to_start_with(model, goal, from.weights);
  RateOutcome start{{precision, allowed, goal.aims, goal.aims}, allowed};
  RatePoint& at = start.at;
  if (from.weights.size() > 0) {
    at.weights = allowed * from.all_weights();
  } else if (goal.fills_limits()) {
    at.weights = goal.limits.ceilings().square();
  }
  const bool has_powers =
      model.start(at, from, goal.fills_limits() ? goal.limits.largest_trace(at.weights) : 0);
  if (!has_powers) choose_powers(model, goal, at);
  if (goal.kind == RateGoal::Kind::efficiency && goal.limits.any())
    model.scale_powers(at, std::pow(std::max(1.0, goal.limits.load(model.amplitudes(at)).maxCoeff()), -2));
  model.update_receivers(at);
  model.trim_powers(at);

  Array on_trial = Array::Zero(at.weights.size());
  if (!goal.fills_limits()) {
    choose_prices(model, goal, at, from);
    // A user may have no other antennas than those that were off.
    on_trial = AntennaSwitches::add_trial_weights(allowed, at.weights);
    model.update_receivers(at);
  }
  if (has_powers) {
    // The level of a sum's weights settles slowly where users pay mostly for their interference.
    const int rounds =
        goal.kind == RateGoal::Kind::sum_rate && !goal.has_floors() ? most_level_rounds : fitting_rounds;
    for (int round = 0; round < rounds && fit_user_weights(model, goal, at) > fitted_change;) ++round;
  } else if (goal.kind != RateGoal::Kind::least_power) {
    // With many antennas, the first directions already leave room for every stream.
    if (!model.has_many_antennas(allowed)) separate_streams(model, at);
    fit_user_weights(model, goal, at);
  }
  if (!goal.law->is_smooth()) at.weights -= on_trial;  // the ascent tries them itself
  return start;
}

}  // namespace cfcore
