// The passes that take a start to a local optimum. receiver_rates.hpp has the goals.
#include <algorithm>
#include <cmath>
#include <utility>

#include "goals/receiver_rates.hpp"
#include "goals/user_weights.hpp"
#include "solver/antenna_switches.hpp"
#include "solver/damped_steps.hpp"

namespace cfcore {
namespace {

class ReceiverAscent {
  using Kind = ReceiverGoal::Kind;

  static constexpr int power_rounds = 3;  // in each pass
  // More rounds follow while the rates are short, at a gap of up to `finishing_tols`.
  static constexpr int most_power_rounds = 10;
  static constexpr double finishing_tols = 10;
  static constexpr Index last_passes = 50;         // before the caller's limit
  static constexpr Index plain_passes = 3;         // before the directions get momentum
  static constexpr double steps_ahead = 10;        // steps that each gain a little can still add up to much
  static constexpr double trial_steps_ahead = 4;   // for giving up on a value to beat
  static constexpr double margin_share = 0.25;     // of `tol`
  static constexpr double single_rounding = 1e-6;  // of an antenna's power
  static constexpr double highest_markup = 1e8;    // beyond which the limits cannot be kept

 public:
  ReceiverAscent(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort)
      : model_(model), goal_(goal), effort_(effort), now_(std::move(from)), at_(now_.at), steps_(effort.tol) {
    if (!goal.fills_limits() && !goal.law->is_smooth()) switches_.emplace(now_.allowed, at_.weights);
  }

  RateOutcome run(std::optional<double> to_beat) {
    now_.passes = 0;
    const Stop stop = take_passes(to_beat);
    const Index passes = now_.passes;
    if (stop == Stop::converged || now_.value >= best_.value) best_ = within_limits(std::move(now_));
    best_.stop = stop == Stop::out_of_range && best_.passes < passes ? Stop::stalled : stop;
    best_.passes = passes;
    return std::move(best_);
  }

 private:
  Stop take_passes(std::optional<double> to_beat) {
    while (true) {
      const double before = reached_;
      const Array plain = take_pass();
      if (!std::isfinite(now_.gap + now_.value + plain.sum()) || now_.amplitudes.sum() == 0) {
        now_.value = 0;
        return Stop::out_of_range;
      }
      if (effort_.on_pass) report();
      if (to_beat && (now_.value > *to_beat || cannot_reach(*to_beat, before))) return Stop::stalled;
      const bool is_settled = !switches_ || switches_->are_settled(at_.weights);
      if (now_.gap <= effort_.tol && now_.value > 0 && is_settled) return Stop::converged;
      if (now_.passes >= effort_.max_passes) return Stop::out_of_passes;
      steps_.observe(reached_, now_.gap);
      if (steps_.has_stalled() || markup_ > highest_markup) return Stop::stalled;
      // The copy is worth its cost only once the ascent may end without converging.
      const bool is_in_doubt =
          steps_.is_damped() || (!to_beat && now_.passes + last_passes > effort_.max_passes);
      if (is_in_doubt && now_.value > best_.value) best_ = within_limits(now_);
      if (steps_.is_damped() && at_.is_single()) {  // rounding may be why it swings
        model_.to_double(at_);
        model_.update_receivers(at_);
      }
      move_weights(plain);
    }
  }

  bool cannot_reach(double wanted, double before) const {
    return now_.passes > plain_passes && reached_ + trial_steps_ahead * std::abs(reached_ - before) < wanted;
  }

  // Near the end, more rounds of the powers deliver the rates sooner than more passes would.
  bool only_rates_are_short() const {
    return goal_.kind == Kind::least_power && now_.gap < finishing_tols * effort_.tol &&
           (model_.rates() < goal_.aims).any();
  }

  RateOutcome within_limits(RateOutcome outcome) const {
    model_.scale_powers(outcome.at, power_factor_);
    outcome.amplitudes *= std::sqrt(power_factor_);
    if (switches_) outcome.at.weights = (outcome.amplitudes > 0).select(outcome.at.weights, 0);
    return outcome;
  }

  // Returns the weights of a plain step.
  Array take_pass() {
    const Array aims = goal_.kind == Kind::least_power
                           ? Array((goal_.aims * (1 + margin_)).min(highest_rates_.derived()))
                           : goal_.aims;
    model_.step_knees(at_, steps_.power_share());
    double changed = model_.step_directions(at_, now_.passes++ >= plain_passes, steps_.direction_share());
    for (int round = 0; round < power_rounds || (round < most_power_rounds && only_rates_are_short());
         ++round)
      changed += power_round(model_, goal_, aims, at_, steps_.power_share(), effort_.tol);

    antenna_power_ = model_.antenna_power(at_);
    const Array amplitudes = antenna_power_.rowwise().sum().array().sqrt();
    now_.amplitudes = switches_ ? switches_->paid_amplitudes(amplitudes) : amplitudes;
    const double load = goal_.limits.any() ? goal_.limits.load(amplitudes).maxCoeff() : 0;
    const bool may_rise = goal_.fills_limits() && !model_.has_knees();
    const double fitting = (1 - (at_.is_single() ? single_rounding : 1e-12)) / (load * load);
    power_factor_ = fitting < 1 || may_rise ? fitting : 1;
    now_.rates = model_.scaled_rates(at_, power_factor_);
    reached_ = now_.value = value_of(model_, goal_, now_.amplitudes * std::sqrt(power_factor_), now_.rates);
    const double unsettled = steps_ahead * changed + model_.knee_slack(at_);
    return goal_.fills_limits() ? judge_filling(unsettled) : judge_at_cost(amplitudes, aims, unsettled);
  }

  // The gap is what scaling into the limits loses, and what they leave unused at their prices.
  Array judge_filling(double unsettled) {
    const double weighted = dot(at_.user_weights, model_.rates());
    const double unused =
        goal_.limits.largest_trace(at_.weights) - (now_.amplitudes.square() / at_.weights).sum();
    const double kept = goal_.kind == Kind::sum_rate ? dot(at_.user_weights, now_.rates)
                                                     : now_.value * dot(at_.user_weights, goal_.aims);
    now_.gap = (unsettled + std::abs(unused + weighted - kept)) / weighted;
    if (model_.has_knees()) {
      const double highest = value_of(model_, goal_, now_.amplitudes, highest_rates_);
      now_.gap = std::min(now_.gap, std::abs(highest / now_.value - 1));
    }
    return weights_to_fill(goal_.limits, at_.weights, now_.amplitudes, effort_.tol);
  }

  // A watt is priced at what it costs, and higher where a limit would be passed. What a step of the weights
  // gains is of second order, except for power that a limit's price has left unused. It is counted at the
  // higher of the two prices, or prices that are far too low would seem settled.
  Array judge_at_cost(const Array& amplitudes, const Array& aims, double unsettled) {
    const bool has_targets = goal_.kind == Kind::least_power;
    const auto is_on = at_.weights > 0;
    const Array at_cost = weights_at_marginal_cost(*goal_.law, amplitudes, has_targets ? 1 : now_.value);
    slopes_ = is_on.select(at_cost / at_.weights, 0);
    const Array plain =
        goal_.limits.tightened(margin_).hold(at_cost, is_on.select(amplitudes / at_.weights, 0));
    const auto moves = is_on && plain > 0;
    const Array step = moves.select((plain / at_.weights).log(), 0),
                trace = moves.select(amplitudes.square() / at_.weights.min(plain.derived()), 0);
    const Array limits_share = moves.select(1 - plain / at_cost, 0);
    unsettled += dot(trace, steps_ahead * step.square() / 2 + 2 * limits_share * step.abs());
    if (has_targets) {
      judge_targets(aims, unsettled, trace.sum());
    } else {
      now_.gap = unsettled / dot(aims, model_.rates());
      charge_for_traffic();
    }
    return plain;
  }

  void judge_targets(const Array& aims, double unsettled, double trace) {
    const Array& user_weights = at_.user_weights;
    const double amplifiers = goal_.law->value(now_.amplitudes) * goal_.law->watts_per_unit();
    const double watts = watts_of(model_, goal_, now_.amplitudes * std::sqrt(power_factor_), goal_.aims);
    now_.gap = (unsettled + dot(user_weights, (aims - model_.rates()).abs())) / amplifiers;
    reached_ = 1 / (watts + std::max(dot(user_weights, aims - now_.rates), 0.0));
    markup_ = trace / amplifiers;
    // The margin costs the more, the dearer the rates are. It must still outweigh rounding.
    margin_ = margin_share * effort_.tol / std::clamp(dot(user_weights, aims) / amplifiers, 1.0, 10.0);
  }

  // A user's rate is worth less by what its traffic draws.
  void charge_for_traffic() {
    const Array traffic = goal_.network->traffic_power(now_.amplitudes) * now_.value / std::log(2.0);
    const Array& aims = goal_.aims;
    for (Index user = 0; user < aims.size(); ++user)
      at_.user_weights[user] =
          std::max(aims[user] - traffic[model_.layout().first_row[user]], 1e-9 * aims[user]);
  }

  void move_weights(const Array& plain) {
    at_.weights = steps_.next(at_.weights, plain);
    if (switches_) switches_->amend(at_.weights, slopes_, antenna_power_, now_.gap / effort_.tol);
    if (!goal_.fills_limits()) return;
    // Only the ratio of w to the prices matters, and both could drift without end.
    const double level = dot(at_.user_weights, goal_.aims) / dot(goal_.aims, goal_.aims);
    at_.user_weights /= level;
    at_.weights *= level;
  }

  void report() const {
    Progress progress;
    progress.has_precoder = now_.value > 0;
    if (goal_.kind == Kind::least_power) {
      progress.cost = 1 / reached_;
    } else {
      progress.value = now_.value / std::log(2.0);
    }
    progress.gap = now_.gap;
    progress.excess = std::max(0.0, 1 / std::sqrt(power_factor_) - 1);
    progress.antennas_on = count_positive(now_.amplitudes);
    effort_.on_pass(progress);
  }

  RateModel& model_;
  const ReceiverGoal& goal_;
  const Effort& effort_;
  RateOutcome now_;  // but its powers and amplitudes are yet to be scaled into the limits
  RatePoint& at_;
  RateOutcome best_;
  DampedSteps steps_;
  std::optional<AntennaSwitches> switches_;
  Array highest_rates_ = model_.highest_rates();
  double power_factor_ = 1;                     // which scales `now_` into the limits
  double reached_ = 0;                          // the value, with any missing rate counted at its price
  double margin_ = margin_share * effort_.tol;  // by which steps aim above the rates and within the limits
  double markup_ = 1;                           // the trace over the amplifiers' watts, which limits raise
  Matrix antenna_power_;                        // (antennas, users)
  Array slopes_;                                // over the marginal costs
};

}  // namespace

RateOutcome ascend(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat) {
  return ReceiverAscent(model, goal, std::move(from), effort).run(to_beat);
}

}  // namespace cfcore
