#include "goals/receiver_rates.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "search/ap_moves.hpp"
#include "solver/monitor.hpp"
inline double knob(const char* name, double otherwise) {
  const char* v = std::getenv(name);
  return v ? std::atof(v) : otherwise;
}
#define KNOB(name, v) static inline const double name = knob(#name, v)

namespace cfcore {
namespace {

using Kind = ReceiverGoal::Kind;

// Of the search for the factors on the user weights: Newton's steps on their logarithms.
constexpr int most_factor_steps = 8;
constexpr double largest_factor_step = 2, last_factor_step = 0.03;
constexpr int fitting_rounds = 4;     // that fit the user weights to a start's powers
constexpr double starting_sinr = 10;  // for bits per joule

// The weights at which each antenna's price is what a watt costs its amplifier, times `per_watt`.
Array weights_at_marginal_cost(const AmplifierLaw& law, const Array& amplitudes, double per_watt) {
  return law.weights_for(amplitudes) * (2 / (per_watt * law.watts_per_unit()));
}

// A network's users are rows, of which each user's first one stands for them.
Array on_first_rows(const StreamLayout& layout, const Array& values) {
  Array rows = Array::Zero(layout.first_row.back());
  for (Index user = 0; user < layout.users(); ++user) rows[layout.first_row[user]] = values[user];
  return rows;
}

double watts_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates) {
  const double amplifiers = goal.law->value(amplitudes) * goal.law->watts_per_unit();
  if (!goal.network) return amplifiers;
  return amplifiers +
         goal.network->serving(on_first_rows(model.layout(), rates / std::log(2.0))).power(amplitudes);
}

// One step of the powers. First each user's weight is multiplied by the factor with which that step would
// give them their rate, or would use up the trace that the limits allow. Bits per joule needs none.
double power_round(RateModel& model, const ReceiverGoal& goal, const Array& aims, RatePoint& at, double share,
                   double tol) {
  const auto is_served = aims > 0;
  Array factors = Array::Ones(aims.size()), least = model.plan_powers(at) * (1 + 1e-6);
  least = (least < infinity).select(least, 0);
  if (goal.kind == Kind::sum_rate) least.setConstant(is_served.select(least, infinity).minCoeff());
  const double trace = goal.fills_limits() ? goal.limits.largest_trace(at.weights.max(1e-300)) : 0;
  for (int count = 0; count < most_factor_steps && goal.kind != Kind::efficiency; ++count) {
    factors = factors.max(least.derived());
    const Response response = model.response(at, factors, goal.kind != Kind::sum_rate);
    const Array per_nat = (response.rate_slopes > 0).select(response.rate_slopes.inverse(), 0);
    const double spare = trace - response.trace.sum();
    const Array trace_per_nat = response.trace_slopes * per_nat;
    const double level = goal.kind == Kind::min_rate
                             ? (spare + dot(trace_per_nat, response.rates)) / dot(trace_per_nat, aims)
                             : 1;
    const Array step = goal.kind == Kind::sum_rate
                           ? Array(Array::Constant(aims.size(), spare / response.trace_slopes.sum()))
                           : Array((level * aims - response.rates) * per_nat);
    if (!step.allFinite()) break;
    factors *= step.max(-largest_factor_step).min(largest_factor_step).exp();
    if (step.abs().maxCoeff() < last_factor_step) break;
  }
  // Where max_sinr leaves the limits unused, power would become free. A negligible price still saves it.
  if (goal.fills_limits() && at.cap_shares.size() > 0)
    factors *=
        std::min(1.0, trace / (knob("floor", 0.1) * tol * dot(at.user_weights * factors, model.rates(at))));
  return model.step_powers(at, factors, share);
}

class ReceiverAscent {
  KNOB(power_rounds, 3);   // in each pass
  KNOB(power_share, 0.7);  // of a step of the powers
  KNOB(plain_passes, 3);   // before the directions get momentum
  KNOB(steps_ahead, 10);   // steps that each gain a little can still add up to much
  KNOB(trial_steps_ahead, 4);
  KNOB(patience, 100);
  KNOB(margin_share, 0.25);
  KNOB(weak_share, 0.02);
  KNOB(fading_slope, 0.97);
  KNOB(first_drop, 4);
  KNOB(trial_share, 1e-6);
  KNOB(returning_slope, 1.03);
  KNOB(unused_power_gain, 0.2);
  KNOB(highest_markup, 1e8);
  KNOB(first_damping, 0);

 public:
  ReceiverAscent(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort)
      : model_(model), goal_(goal), effort_(effort), now_(std::move(from)), at_(now_.at) {}

  RateOutcome run(std::optional<double> to_beat) {
    model_.receive(at_);
    now_.passes = 0;
    now_.stop = Stop::stalled;
    for (int d = 0; d < first_damping && !goal_.fills_limits(); ++d) lengths_.damp();
    while (now_.stop == Stop::stalled && record_.steps_since < patience) {
      const double before = reached_;
      const Array plain = take_pass();
      if (!std::isfinite(now_.gap + now_.value + plain.sum()) || now_.amplitudes.sum() == 0) {
        now_.stop = Stop::out_of_range;
      } else if (to_beat && (now_.value > *to_beat || cannot_reach(*to_beat, before))) {
        break;
      } else if (now_.gap <= effort_.tol && now_.value > 0 && !needs_more_passes()) {
        now_.stop = Stop::converged;
      } else if (now_.passes >= effort_.max_passes) {
        now_.stop = Stop::out_of_passes;
      } else if (markup_ > highest_markup) {
        break;
      } else {
        move_weights(plain);
      }
    }
    at_.powers *= power_factor_;
    now_.amplitudes *= std::sqrt(power_factor_);
    return std::move(now_);
  }

 private:
  bool cannot_reach(double wanted, double before) const {
    return now_.passes > plain_passes && reached_ + trial_steps_ahead * std::abs(reached_ - before) < wanted;
  }

  // Returns the weights of a plain step.
  Array take_pass() {
    const Array aims = goal_.kind == Kind::least_power ? Array(goal_.aims * (1 + margin_)) : goal_.aims;
    double changed = model_.step_directions(at_, now_.passes++ >= plain_passes && on_trial_.size() == 0);
    for (int round = 0; round < power_rounds; ++round)
      changed += power_round(model_, goal_, aims, at_, power_share, effort_.tol);
    const Matrix power = model_.antenna_power(at_);
    now_.amplitudes = power.rowwise().sum().array().sqrt();
    needs_ = Array::Zero(power.rows());
    for (Index user = 0; user < power.cols(); ++user)
      needs_ = needs_.max(power.col(user).array() / std::max(power.col(user).maxCoeff(), 1e-300));
    const double load = goal_.limits.any() ? goal_.limits.load(now_.amplitudes).maxCoeff() : 0;
    const bool may_rise = goal_.fills_limits() && at_.cap_shares.size() == 0;
    power_factor_ = load > 1 || may_rise ? (1 - 1e-12) / (load * load) : 1;
    const Array rates = model_.rates(at_);
    now_.rates = power_factor_ == 1 ? rates : model_.rates(at_, power_factor_);
    now_.value = value_of(model_, goal_, now_.amplitudes * std::sqrt(power_factor_), now_.rates);
    const double unsettled = steps_ahead * changed + model_.cap_slack(at_);
    Array plain =
        goal_.fills_limits() ? judge_filling(rates, unsettled) : judge_at_cost(rates, aims, unsettled);
    record_.observe(now_.gap);
    if (effort_.on_pass) report();
    return plain;
  }

  // The gap is what scaling into the limits loses, and what they leave unused at their prices.
  Array judge_filling(const Array& rates, double unsettled) {
    const Array& aims = goal_.aims;
    const double weighted = dot(at_.user_weights, rates);
    const double unused =
        goal_.limits.largest_trace(at_.weights) - (now_.amplitudes.square() / at_.weights).sum();
    const double kept = goal_.kind == Kind::sum_rate ? dot(at_.user_weights, now_.rates)
                                                     : now_.value * dot(at_.user_weights, aims);
    now_.gap = (unsettled + std::abs(unused + weighted - kept)) / weighted;
    reached_ = now_.value;
    return weights_to_fill(goal_.limits, at_.weights, now_.amplitudes, effort_.tol);
  }

  // A watt is priced at what it costs, and higher where a limit would be passed. What a step of the weights
  // gains is of second order, except for power that a limit's price has left unused.
  Array judge_at_cost(const Array& rates, const Array& aims, double unsettled) {
    const Array& amplitudes = now_.amplitudes;
    const bool has_targets = goal_.kind == Kind::least_power;
    const double watts =
        watts_of(model_, goal_, amplitudes * std::sqrt(power_factor_), has_targets ? goal_.aims : now_.rates);
    const double per_watt = has_targets ? 1 : now_.value;
    const auto is_on = at_.weights > 0;
    free_weights_ = weights_at_marginal_cost(*goal_.law, amplitudes, per_watt);
    const Array plain =
        goal_.limits.tightened(margin_).hold(free_weights_, is_on.select(amplitudes / at_.weights, 0));
    const auto moves = is_on && plain > 0;
    const Array step = moves.select((plain / at_.weights).log(), 0),
                trace = moves.select(amplitudes.square() / at_.weights, 0);
    const Array limits_share = moves.select(1 - plain / free_weights_, 0);
    unsettled += dot(trace, steps_ahead * step.square() / 2 + 2 * limits_share * step.abs());
    if (has_targets) {
      const double amplifiers = goal_.law->value(amplitudes) * goal_.law->watts_per_unit();
      const double missed = dot(at_.user_weights, aims - rates);
      now_.gap = (unsettled + dot(at_.user_weights, (aims - rates).abs())) / amplifiers;
      reached_ = 1 / (watts + std::max(missed, 0.0));
      markup_ = trace.sum() / amplifiers;
      margin_ = margin_share * effort_.tol / std::clamp(dot(at_.user_weights, aims) / amplifiers, 1.0, 10.0);
      return plain;
    }
    now_.gap = unsettled / dot(aims, rates);
    reached_ = now_.value;
    // A user's rate is worth less by what its traffic draws.
    const Array traffic = goal_.network->traffic_power(at_.weights) * per_watt / std::log(2.0);
    for (Index user = 0; user < aims.size(); ++user)
      at_.user_weights[user] =
          std::max(aims[user] - traffic[model_.layout().first_row[user]], 1e-9 * aims[user]);
    return plain;
  }

  // Whether an antenna that is fading has yet to go off, or one that went off has yet to be tried again.
  bool needs_more_passes() const {
    return on_trial_.size() > 0 || (!has_tried_ && ((now_.allowed > 0) && at_.weights == 0).any());
  }

  void move_weights(const Array& plain) {
    if (StepLengths::needs_damping(record_.steps_since)) lengths_.damp();
    if (goal_.fills_limits()) {
      // Only the ratio of w to the prices matters, and both could drift without end.
      const double level = dot(at_.user_weights, goal_.aims) / dot(goal_.aims, goal_.aims);
      at_.user_weights /= level;
      at_.weights = level * lengths_.next(at_.weights, plain);
      return;
    }
    const Array slopes = (at_.weights > 0).select(free_weights_ / at_.weights, 0);  // over the marginal costs
    if (on_trial_.size() > 0) {
      const auto returns = on_trial_ > 0 && slopes > returning_slope;
      at_.weights =
          returns.select(on_trial_ * (weak_share / trial_share), (on_trial_ > 0).select(0, at_.weights));
      kept_on_ = returns.select(1, kept_on_.size() > 0 ? kept_on_ : Array(Array::Zero(slopes.size())));
      has_tried_ = !returns.any();
      on_trial_ = Array();
    } else if (now_.gap <= effort_.tol && now_.value > 0) {
      on_trial_ = ((now_.allowed > 0) && at_.weights == 0)
                      .select(Array::Constant(slopes.size(), trial_share * at_.weights.maxCoeff()), 0);
      at_.weights += on_trial_;
    } else {
      const Array next = lengths_.next(at_.weights, plain);
      const Array& needed = needs_;
      auto fades = needed < weak_share * weak_share && slopes < fading_slope;
      const bool may_drop = now_.passes >= first_drop && !goal_.law->is_smooth();
      at_.weights = may_drop ? Array(fades.select(0, next)) : next;
      if (kept_on_.size() > 0) at_.weights = (kept_on_ > 0 && needed > 1e-12).select(next, at_.weights);
    }
  }

  void report() const {
    Progress progress;
    progress.has_precoder = now_.value > 0 || knob("always", 0);
    if (goal_.kind == Kind::least_power) {
      progress.cost = 1 / reached_;
    } else {
      progress.value = now_.value / std::log(2.0);
    }
    progress.gap = now_.gap;
    progress.excess = std::max(0.0, 1 / std::sqrt(power_factor_) - 1);
    progress.antennas_on = count_positive(at_.weights);
    effort_.on_pass(progress);
  }

  RateModel& model_;
  const ReceiverGoal& goal_;
  const Effort& effort_;
  RateOutcome now_;  // but its powers and amplitudes are yet to be scaled into the limits
  RatePoint& at_;
  double power_factor_ = 1;                     // which does that
  double reached_ = 0;                          // the value, with any missing rate counted at its price
  double margin_ = margin_share * effort_.tol;  // by which steps aim above the rates and within the limits
  double markup_ = 1;                           // the trace over the amplifiers' watts, which limits raise
  Array free_weights_;                          // as if there were no limits
  Array on_trial_, kept_on_, needs_;
  bool has_tried_ = false;
  StepLengths lengths_;
  LeastDistance record_;
};

class ReceiverApSearch final : public ApMoves {
  static constexpr double rough_tol = 3e-3;  // for comparing sets
  static constexpr Index trial_passes = 30;

 public:
  ReceiverApSearch(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort)
      : ApMoves(*goal.network),
        model_(model),
        goal_(goal),
        effort_(effort),
        best_(std::move(from)),
        passes_(best_.passes) {}

  RateOutcome run() {
    RateOutcome first = best_;
    search();
    if (has_moved_) best_ = settled(std::move(best_), effort_.tol, effort_.max_passes);
    if (best_.stop != Stop::converged || best_.value < first.value) best_ = std::move(first);
    best_.passes = passes_;
    return std::move(best_);
  }

 private:
  Array amplitudes() const override { return best_.amplitudes; }

  bool try_move(const Indices& leaving, Index joining) override {
    if (goal_.max_sets > 0 && sets_++ >= goal_.max_sets) return false;
    RateOutcome trial = best_;
    Array& weights = trial.at.weights;
    const Network& network = *goal_.network;
    if (joining != nobody)
      network.aps[joining].of(weights).setConstant(weights.sum() /
                                                   static_cast<double>(count_positive(weights)));
    for (const Index ap : leaving) network.aps[ap].of(weights).setZero();
    if (count_positive(weights) == 0) return false;
    trial.allowed.setZero();
    for (const Index ap : network.aps_on(weights)) network.aps[ap].of(trial.allowed).setOnes();
    const double to_beat = best_.value * (1 + effort_.tol);
    trial = settled(std::move(trial), rough_tol, trial_passes, to_beat);
    if (!(trial.value > to_beat)) return false;
    RateOutcome further = settled(trial, rough_tol, trial_passes);
    best_ = std::move(further.value > trial.value ? further : trial);
    return has_moved_ = true;
  }

  RateOutcome settled(RateOutcome from, double tol, Index most_passes, std::optional<double> to_beat = {}) {
    RateOutcome found = ascend(model_, goal_, std::move(from),
                               {std::max(tol, effort_.tol), most_passes, effort_.on_pass}, to_beat);
    passes_ += found.passes;
    if (found.stop == Stop::out_of_range) found.value = 0;
    return found;
  }

  RateModel& model_;
  const ReceiverGoal& goal_;
  const Effort& effort_;
  RateOutcome best_;
  Index passes_, sets_ = 0;
  bool has_moved_ = false;
};

// Gives all streams of each user these powers.
void set_powers(const StreamLayout& layout, const Array& by_user, Array& powers) {
  for (Index i = 0; i < powers.size(); ++i) powers[i] *= by_user[layout.user_of_stream[i % layout.streams()]];
}

}  // namespace

double value_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates) {
  const Array& aims = goal.aims;
  if (goal.kind == Kind::min_rate) return (aims > 0).select(rates / aims, infinity).minCoeff();
  if (goal.kind == Kind::least_power)
    return (rates >= aims).all() ? 1 / watts_of(model, goal, amplitudes, aims) : 0;
  return dot(aims, rates) / (goal.kind == Kind::sum_rate ? 1 : watts_of(model, goal, amplitudes, rates));
}

RateOutcome start_rates(RateModel& model, const ReceiverGoal& goal, const Number* precoder,
                        const Reals& weights) {
  const Index antennas = model.channel().antennas;
  RateOutcome start{{}, Array::Ones(antennas)};
  RatePoint& at = start.at;
  at.weights = goal.fills_limits() ? Array(goal.limits.ceilings().square()) : start.allowed;
  if (!weights.empty() && goal.fills_limits())
    at.weights =
        to_array(weights).max(1e-2 * pick(to_array(weights), positive_entries(to_array(weights))).minCoeff());
  model.start(at, precoder);
  model.receive(at);
  const Array streams = model.mean_streams(), gains = model.mean_gains();
  const auto is_heard = gains > 0;
  const Array sinr = goal.kind == Kind::least_power ? Array((goal.aims / streams).min(50.0).exp() - 1)
                                                    : Array(Array::Constant(gains.size(), starting_sinr));
  if (!precoder)
    set_powers(
        model.layout(),
        is_heard.select(goal.fills_limits() ? Array(Array::Ones(gains.size())) : Array(sinr / gains), 0),
        at.powers);
  Array amplitudes = model.amplitudes(at);
  if (goal.fills_limits() && !precoder) {
    at.powers *= goal.limits.largest_trace(at.weights) / (amplitudes.square() / at.weights).sum();
  } else if (goal.kind == Kind::efficiency && goal.limits.any() && !precoder) {
    const double load = std::max(1.0, goal.limits.load(amplitudes).maxCoeff());
    at.powers /= load * load;
    amplitudes /= load;
  }
  model.receive(at);
  at.user_weights = goal.aims;
  if (!goal.fills_limits()) {
    const Array rates = model.rates(at);
    const double per_watt =
        goal.kind == Kind::least_power ? 1 : dot(goal.aims, rates) / watts_of(model, goal, amplitudes, rates);
    const Array typical = Array::Constant(antennas, amplitudes.mean());
    at.weights = weights_at_marginal_cost(*goal.law, typical, per_watt);
    if (!weights.empty()) {
      const Array given = to_array(weights);
      at.weights = precoder ? given : Array(given * (at.weights.mean() / given.mean()));
    }
    if (goal.kind == Kind::least_power)
      at.user_weights = is_heard.select((1 + sinr) / gains / at.weights.mean(), 0);
    model.receive(at);
  }
  const int held = goal.kind == Kind::least_power || precoder ? knob("held_t", 0) : knob("held", 3);
  for (int pass = 0; pass <= held; ++pass) {
    if (pass > 0) model.step_directions(at, false);
    const int rounds = precoder                         ? fitting_rounds
                       : goal.kind == Kind::least_power ? knob("fit_t", 0)
                                                        : knob("fit", 1);
    for (int round = 0; round < rounds; ++round) power_round(model, goal, goal.aims, at, 0, 1e-4);
  }
  start.passes = held;
  return start;
}

RateOutcome ascend(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat) {
  return ReceiverAscent(model, goal, std::move(from), effort).run(to_beat);
}

RateOutcome choose_aps(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort) {
  return ReceiverApSearch(model, goal, std::move(from), effort).run();
}

}  // namespace cfcore
