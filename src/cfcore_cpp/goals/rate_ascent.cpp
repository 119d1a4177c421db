#include "goals/rate_ascent.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "goals/surcharges.hpp"
#include "goals/user_weights.hpp"
#include "solver/antenna_switches.hpp"
#include "solver/damped_steps.hpp"

namespace cfcore {
namespace {

class RateAscent {
  using Kind = RateGoal::Kind;

  static constexpr int power_rounds = 3, power_rounds_of_one_bundle = 5;  // in each pass
  // More rounds follow while the rates are short, at a gap of up to `finishing_tols`.
  static constexpr int most_power_rounds = 10;
  static constexpr double finishing_tols = 10;
  // With floors they follow until those make up only this share of the gap.
  static constexpr int most_floor_rounds = 20;
  static constexpr double floors_gap_share = 0.002;
  static constexpr double largest_base_fall = 0.75;  // in a pass, where floors want more power than there is
  static constexpr double edge_limits_share = 0.7;   // of the prices, from which floors leave little room
  static constexpr double interference_free_share = 0.6, least_power_factor = 0.2;  // without surcharges
  static constexpr double level_share = 0.1;       // by which a change of the level of w counts
  static constexpr double linear_rate = 0.3;       // in nats
  static constexpr Index last_passes = 50;         // before the caller's limit
  static constexpr Index plain_passes = 3;         // before the directions get momentum
  static constexpr double steps_ahead = 10;        // steps that each gain a little can still add up to much
  static constexpr double trial_steps_ahead = 4;   // for giving up on a value to beat
  static constexpr double margin_share = 0.25;     // of `tol`
  static constexpr double single_rounding = 1e-6;  // of an antenna's power
  static constexpr double highest_markup = 1e8;    // beyond which the limits cannot be kept

 public:
  RateAscent(RateModel& model, const RateGoal& goal, RateOutcome from, const Effort& effort)
      : model_(model), goal_(goal), effort_(effort), now_(std::move(from)), at_(now_.at), steps_(effort.tol) {
    if (!goal.fills_limits() && !goal.law->is_smooth()) switches_.emplace(now_.allowed, at_.weights);
    // At a low SINR the rate is nearly linear in the power, and a single pass could lose it all.
    has_surcharges_ = goal.limits.any() && goal.kind == Kind::efficiency && has_one_subcarrier() &&
                      model.rates().maxCoeff() < linear_rate;
  }

  RateOutcome run(std::optional<double> to_beat) {
    now_.passes = 0;
    now_.gap = 1;
    if (goal_.fills_limits()) normalise_prices();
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
      if (!std::isfinite(now_.gap + now_.value + plain.sum()) || now_.amplitudes.sum() == 0) return lost();
      if (effort_.on_pass) report();
      if (to_beat && (now_.value > *to_beat || cannot_reach(*to_beat, before))) return Stop::stalled;
      const bool is_settled = !switches_ || switches_->are_settled(at_.weights);
      if (now_.gap <= effort_.tol && now_.value > 0 && is_settled) return Stop::converged;
      if (now_.passes >= effort_.max_passes) return Stop::out_of_passes;
      steps_.observe(reached_, now_.gap);
      if (steps_.has_stalled() || markup_ > highest_markup) return Stop::stalled;
      // The copy is worth its cost only once the ascent may end without converging.
      const bool is_in_doubt = steps_.is_damped() || model_.layout().bundles() == 1 ||
                               (!to_beat && now_.passes + last_passes > effort_.max_passes);
      if (is_in_doubt && now_.value > best_.value) best_ = within_limits(now_);
      if (steps_.is_damped() && at_.is_single()) {  // rounding may be why it swings
        model_.to_double(at_);
        model_.update_receivers(at_);
      }
      move_weights(plain);
      if (!std::isnormal(at_.weights.sum())) return lost();
    }
  }

  Stop lost() {
    now_.value = 0;
    return Stop::out_of_range;
  }

  // With few antennas for each stream, the first passes are spent on who is served, and say little.
  bool cannot_reach(double wanted, double before) const {
    return now_.passes > (model_.has_many_antennas(now_.allowed) ? 1 : plain_passes) &&
           reached_ + trial_steps_ahead * std::abs(reached_ - before) < wanted;
  }

  // Rounds are cheaper than passes. Target rates need more of them only near the end, but the weights of
  // users at their floors would swing if the powers lagged behind.
  bool needs_another_round(int round) const {
    if (goal_.has_floors() && round < most_floor_rounds) {
      const bool is_short = now_.gap < finishing_tols * effort_.tol && (model_.rates() < goal_.floors).any();
      return is_short || floors_slack() > floors_gap_share * std::min(now_.gap, 1.0) *
                                              dot(at_.user_weights, model_.rates());
    }
    return goal_.kind == Kind::least_power && round < most_power_rounds &&
           now_.gap < finishing_tols * effort_.tol && (model_.rates() < goal_.aims).any();
  }

  // What the rates' distance from the floors that hold them is worth.
  double floors_slack() const {
    return dot(at_.user_weights - at_.base_weights,
               (model_.rates() - goal_.floors * (1 + goal_.floor_margin)).abs());
  }

  // Where floors leave little room, the limits set nearly all of each price. Then bits per joule must use
  // them up too, or the common level of the prices would take hundreds of passes to settle.
  std::optional<double> trace_to_use_up() const {
    if (goal_.fills_limits()) return goal_.limits.largest_trace(at_.weights);
    if (!goal_.has_floors() || !goal_.limits.any() || now_.passes < 2) return {};
    const Array trace = trace_terms(now_.amplitudes, at_.weights);
    if (dot(trace, limits_share_) < edge_limits_share * trace.sum()) return {};
    const Array load = goal_.limits.tightened(goal_.floor_margin).load(now_.amplitudes);
    return trace.sum() +
           (load > 0).select(trace * limits_share_ * (load.square().inverse() - 1).min(1.0), 0).sum();
  }

  // Only the ratio of w to the prices matters.
  void divide_prices(double level) {
    at_.user_weights /= level;
    at_.base_weights /= level;
    at_.weights *= level;
    if (switches_) switches_->scale(level);
  }

  // Under limits that are to be used up, both could drift. A shortened step of the directions blends the
  // prices of two passes, so the first pass needs the same level as the others.
  void normalise_prices() { divide_prices(dot(at_.user_weights, goal_.aims) / dot(goal_.aims, goal_.aims)); }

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
    double changed = model_.step_directions(
        at_, {now_.passes++ >= plain_passes, steps_.direction_share(), std::max(now_.gap, effort_.tol)});
    const double base_before = at_.base_weights.sum();
    const std::optional<double> trace = trace_to_use_up();
    const double least_base = std::pow(largest_base_fall, steps_.power_share()) * base_before;
    // New directions can change the trace by more than the surcharged steps would make up for.
    if (goal_.fills_limits() && has_surcharges_ && !model_.has_knees())
      model_.rescale(at_, *trace / trace_terms(model_.amplitudes(at_), at_.weights).sum());
    const Array ceilings = has_surcharges_ ? power_ceilings(model_, goal_, at_) : Array();
    const int rounds = model_.layout().bundles() == 1 ? power_rounds_of_one_bundle : power_rounds;
    for (int round = 0; round < rounds || needs_another_round(round); ++round) {
      const Array surcharge =
          has_surcharges_
              ? surcharges(model_, goal_, at_, (at_.weights > 0).select(limits_share_ / at_.weights, 0))
              : Array();
      changed += power_round(model_, goal_, at_,
                             {aims, trace, surcharge, ceilings, steps_.power_share(), effort_.tol,
                              least_base / at_.base_weights.sum()});
    }
    if (trace && !goal_.fills_limits()) divide_prices(at_.base_weights.sum() / base_before);

    antenna_power_ = model_.antenna_power(at_);
    const Array amplitudes = row_sums(antenna_power_).sqrt();
    now_.amplitudes = switches_ ? switches_->paid_amplitudes(amplitudes) : amplitudes;
    const double load = goal_.limits.any() ? goal_.limits.load(amplitudes).maxCoeff() : 0;
    const bool may_rise = goal_.fills_limits() && !model_.has_knees();
    const double fitting = (1 - (at_.is_single() ? single_rounding : 1e-12)) / (load * load);
    power_factor_ = fitting < 1 || may_rise ? fitting : 1;
    now_.rates = model_.scaled_rates(at_, power_factor_);
    efficiency_ = reached_ = now_.value =
        value_of(model_, goal_, now_.amplitudes * std::sqrt(power_factor_), now_.rates);
    double unsettled = steps_ahead * changed + model_.knee_slack(at_);
    if (goal_.has_floors()) unsettled += judge_floors();
    // Steps that are planned for a far other level of w fail, and then seem to have settled.
    if (goal_.kind == Kind::sum_rate && !model_.has_knees())
      unsettled += dot(at_.base_weights, model_.rates()) *
                   std::pow(level_share * std::log(at_.base_weights.sum() / base_before), 2);
    return goal_.fills_limits() ? judge_filling(unsettled) : judge_at_cost(amplitudes, aims, unsettled);
  }

  // The hardening bound has one too. Among several, each has so little of the power that surcharges only
  // disturb.
  bool has_one_subcarrier() const { return model_.layout().first_subcarrier.back() == 1; }

  // The need shows in a swing, in users who pay much for their interference, or in a limit that is far
  // passed.
  bool needs_surcharges() const {
    if (!goal_.limits.any() || !goal_.is_sum() || !has_one_subcarrier()) return false;
    if (steps_.is_damped()) return true;
    const double trace = trace_terms(now_.amplitudes, at_.weights).sum();
    return trace < interference_free_share * worth_of_power(model_, at_).sum() ||
           power_factor_ < least_power_factor;
  }

  // Returns what the floors' distance from their aims is worth.
  double judge_floors() {
    const double missing = dot(at_.user_weights - at_.base_weights, (goal_.floors - now_.rates).max(0.0));
    reached_ *= 1 / (1 + missing / dot(at_.base_weights, now_.rates));
    if ((now_.rates < goal_.floors).any()) now_.value = 0;
    return floors_slack();
  }

  // The gap is what scaling into the limits loses, and what they leave unused at their prices.
  Array judge_filling(double unsettled) {
    const double weighted = dot(at_.user_weights, model_.rates());
    const double unused =
        goal_.limits.largest_trace(at_.weights) - trace_terms(now_.amplitudes, at_.weights).sum();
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
    const Array at_cost = weights_at_marginal_cost(*goal_.law, amplitudes, has_targets ? 1 : efficiency_);
    slopes_ = is_on.select(at_cost / at_.weights, 0);
    const Array plain = goal_.limits.tightened(goal_.has_floors() ? goal_.floor_margin : margin_)
                            .hold(at_cost, is_on.select(amplitudes / at_.weights, 0));
    const auto moves = is_on && plain > 0;
    const Array step = moves.select((plain / at_.weights).log(), 0),
                trace = moves.select(amplitudes.square() / at_.weights.min(plain.derived()), 0);
    const Array& limits_share = limits_share_ = moves.select(1 - plain / at_cost, 0);
    unsettled += dot(trace, steps_ahead * step.square() / 2 + 2 * limits_share * step.abs());
    if (has_targets) {
      judge_targets(aims, unsettled, trace.sum());
    } else {
      now_.gap = unsettled / dot(at_.user_weights.max(aims.derived()), model_.rates());
      markup_ = dot(at_.user_weights, model_.rates()) / dot(aims, model_.rates());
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
    const Array net = goal_.aims - efficiency_ * traffic_watts(model_, goal_, now_.amplitudes);
    const Array multipliers = at_.user_weights - at_.base_weights;
    at_.base_weights = net.max(1e-9 * goal_.aims);
    at_.user_weights = at_.base_weights + multipliers;
  }

  void move_weights(Array plain) {
    has_surcharges_ = has_surcharges_ || needs_surcharges();
    // Under limits that are to be used up, only the ratios of the prices move.
    if (goal_.fills_limits())
      plain *= goal_.limits.largest_trace(plain) / goal_.limits.largest_trace(at_.weights);
    at_.weights = steps_.next(at_.weights, plain);
    if (switches_) switches_->amend(at_.weights, slopes_, antenna_power_, now_.gap / effort_.tol);
    if (!goal_.fills_limits()) return;
    at_.weights = at_.weights.min(2 * plain.maxCoeff());  // long steps would take idle antennas out of reach
    share_budgets_prices(goal_.limits, plain, at_.weights);
    normalise_prices();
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
    progress.single_precision = at_.is_single();
    effort_.on_pass(progress);
  }

  RateModel& model_;
  const RateGoal& goal_;
  const Effort& effort_;
  RateOutcome now_;  // but its powers and amplitudes are yet to be scaled into the limits
  RatePoint& at_;
  RateOutcome best_;
  DampedSteps steps_;
  std::optional<AntennaSwitches> switches_;
  Array highest_rates_ = model_.highest_rates();
  bool has_surcharges_ = false;
  Array limits_share_ = Array::Constant(at_.weights.size(), goal_.fills_limits());  // of each price
  double efficiency_ = 0;                       // the value, whether or not the floors hold
  double power_factor_ = 1;                     // which scales `now_` into the limits
  double reached_ = 0;                          // the value, with any missing rate counted at its price
  double margin_ = margin_share * effort_.tol;  // by which steps aim above the rates and within the limits
  double markup_ = 1;                           // about the factor by which the limits have raised the prices
  Matrix antenna_power_;                        // (antennas, users)
  Array slopes_;                                // over the marginal costs
};

}  // namespace

RateOutcome ascend(RateModel& model, const RateGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat) {
  return RateAscent(model, goal, std::move(from), effort).run(to_beat);
}

}  // namespace cfcore
