#include "goals/rates.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "goals/max_min.hpp"
#include "goals/power_control.hpp"
#include "solver/monitor.hpp"

namespace cfcore {
namespace {

// The downlink powers that give these SINRs, which some uplink powers are known to reach.
Array downlink_powers(const Beams& beams, const Array& sinr) {
  const MMatrix system((1 + 1e-14) / sinr, beams.coupling);
  return system.is_regular() ? system.solve(beams.noise) : Array::Zero(sinr.size());
}

// Floors near the edge of reach raise the prices of power far above what the rates alone would pay. An ascent
// that starts on that edge begins with such prices, and must keep long steps to bring them down.
enum class Start { anywhere, on_the_edge };

class RateAscent {
  static constexpr int patience = 100;             // passes without progress
  static constexpr double steps_ahead = 30;        // steps that each gain a little can still add up to much
  static constexpr double trial_steps_ahead = 4;   // the same for a trial, which may give up early
  static constexpr double least_power_step = 0.1;  // after damping
  static constexpr double floor_lift = 1.01;       // the most by which an SINR is raised to meet its floor
  static constexpr double binding_load = 0.99, edge_markup = 1e3;  // for the first prices
  static constexpr double unused_power_gain = 0.2;  // the share of a limit's unused power that a step gains
  static constexpr double unsettled = 100, unsettled_share = 1e-6;  // for leaving users out

 public:
  RateAscent(Model& model, const RateGoal& goal, Uplink start, const Effort& effort, Start kind)
      : goal_(goal),
        effort_(effort),
        is_on_edge_(kind == Start::on_the_edge),
        passes_(model, effort),
        at_(std::move(start)) {}

  Allocation run(std::optional<double> to_beat) {
    Stop stop = Stop::stalled;
    while (stop == Stop::stalled && passes_.count() - improved_at_ < patience) {
      if (!goal_.law) at_.powers *= goal_.limits.largest_trace(at_.weights) / at_.powers.sum();
      const Beams beams = passes_.measure(at_, distance_);
      if (!serves_all_floors(beams)) break;
      const double before = value_;
      stop = !beams.is_usable()    ? Stop::lost_in_rounding
             : step(beams)         ? Stop::converged
             : passes_.exhausted() ? Stop::out_of_passes
                                   : stop;
      if (to_beat && (best_.value > *to_beat || cannot_reach(*to_beat, before))) break;
    }
    best_.passes = passes_.count();
    if (best_.value > 0) best_.stop = stop;
    return std::move(best_);
  }

 private:
  // What a pass's own uplink SINRs give in the downlink, once that is scaled into the limits.
  struct Downlink {
    Array uplink_sinr, sinr;
    Array amplitudes;  // before the scaling
    double load;       // of those
    double rate, efficiency;
  };

  struct WeightStep {
    Array weights;
    double gain;  // in rate
  };

  // The value nears its limit about geometrically.
  bool cannot_reach(double wanted, double before) const {
    return passes_.count() > 2 && before > 0 && value_ > 0 &&
           value_ + trial_steps_ahead * std::abs(value_ - before) < wanted;
  }

  bool serves_all_floors(const Beams& beams) const {
    return !beams.users.empty() &&
           count_positive(pick(goal_.floors, beams.users)) == count_positive(goal_.floors);
  }

  Array for_all_users(const Beams& beams, const Array& values) const {
    Array all = Array::Zero(at_.powers.size());
    put(all, beams.users, values);
    return all;
  }

  Downlink downlink_of(const Beams& beams) const {
    Downlink found{};
    found.uplink_sinr = beams.uplink_sinr(pick(at_.powers, beams.users), at_.weights);
    // While the weights move, a user who is held at their floor falls a little short of it in the uplink.
    const Array floors = pick(goal_.floors, beams.users) * (beams.error_factor() + 1e-9);
    Array sent = downlink_powers(beams, found.uplink_sinr.max(floors.min(floor_lift * found.uplink_sinr)));
    if (sent.sum() == 0) sent = downlink_powers(beams, found.uplink_sinr);
    found.amplitudes = times(beams.power, sent).sqrt();
    found.load = goal_.limits.any() ? goal_.limits.load(found.amplitudes).maxCoeff() : 0;
    const double scale = 1 / (goal_.law ? std::max(found.load, 1.0) : found.load);
    found.sinr = beams.downlink_sinr(sent * scale * scale) / beams.error_factor();
    found.rate = dot(pick(goal_.user_weights, beams.users), found.sinr.log1p());
    if (!goal_.law) return found;
    const Array rates = goal_.shares * for_all_users(beams, found.sinr).log1p() / std::log(2.0);
    found.efficiency =
        found.rate / (goal_.law->value(scale * found.amplitudes) * goal_.law->watts_per_unit() +
                      goal_.network.serving(rates).power(found.amplitudes));
    return found;
  }

  // True if the pass's own precoder is the answer.
  bool step(const Beams& beams) {
    const Downlink found = downlink_of(beams);
    const bool is_valid = (found.sinr >= pick(goal_.floors, beams.users)).all() && found.rate > 0;
    value_ = !is_valid ? 0 : goal_.law ? found.efficiency : found.rate;
    const double gap = 1 - (found.sinr / found.uplink_sinr).minCoeff() / beams.error_factor();
    passes_.report(beams, value_, gap);
    at_.powers = for_all_users(beams, pick(at_.powers, beams.users));
    Uplink uplink{at_.weights, at_.powers, for_all_users(beams, found.sinr)};
    Allocation candidate{std::move(uplink), beams.point, found.amplitudes, value_, gap};

    if (goal_.law && passes_.count() == 1) set_price_level(beams, found);
    const double left = move(beams, found.efficiency) / found.rate;
    distance_ = std::max(gap, steps_ahead * left);
    record_.observe(distance_);
    const bool has_same_users = count_positive(at_.powers) == length(beams.users);
    const bool is_settled = is_valid && has_same_users && passes_.may_end() && distance_ <= effort_.tol;
    if (value_ > best_.value * (1 + effort_.tol / 100) || record_.steps_since == 0)
      improved_at_ = passes_.count();
    if (StepLengths::needs_damping(passes_.count() - improved_at_)) damp();
    if (is_settled || value_ > best_.value) best_ = std::move(candidate);
    return is_settled;
  }

  void damp() {
    if (!is_on_edge_) lengths_.damp();
    power_step_ = std::max(power_step_ / 2, least_power_step);
  }

  // A start fixes only the ratios of the prices. At the optimum the trace is what more power for all would
  // cost the amplifiers, or where a limit forbids that, what it would gain.
  void set_price_level(const Beams& beams, const Downlink& found) {
    const Array &sinr = found.uplink_sinr, sent = pick(at_.powers, beams.users) / beams.noise;
    const double gain = dot(pick(goal_.user_weights, beams.users),
                            sinr.square() / (1 + sinr) * beams.uplink_noise(at_.weights) / sent);
    const double cost = found.efficiency * goal_.law->watts_per_unit() *
                        dot(found.amplitudes, goal_.law->marginal(found.amplitudes)) / 2;
    const double markup = is_on_edge_ ? edge_markup : 1;
    const double factor =
        markup * (found.load > binding_load ? std::max(gain, cost) : cost) / at_.powers.sum();
    at_.powers *= factor;
    at_.weights /= factor;
  }

  // Chooses the next uplink powers and weights, and returns about the rate that this gains.
  double move(const Beams& beams, double efficiency) {
    const Array powers = pick(at_.powers, beams.users);
    Array net_weights = goal_.user_weights;
    if (goal_.law) {
      const Array traffic = goal_.network.traffic_power(at_.weights);
      net_weights =
          (net_weights - efficiency * traffic * goal_.shares / std::log(2.0)).max(1e-9 * net_weights);
    }
    // Aiming a little above the floors keeps them in spite of rounding, and of scaling into the limits.
    PowerControl control{pick(net_weights, beams.users),
                         pick(goal_.floors, beams.users) * (beams.error_factor() + effort_.tol / 2),
                         powers / beams.noise,
                         multipliers_.size() > 0 ? pick(multipliers_, beams.users) : Array()};
    control.improve(beams, beams.uplink_noise(at_.weights),
                    goal_.law ? std::nullopt : std::optional(powers.sum()));
    multipliers_ = for_all_users(beams, control.multipliers);
    const Array change = (control.uplink * beams.noise / powers).log();
    const Array next_powers = powers * (power_step_ * change).exp();

    const Array amplitudes = times(beams.power, downlink_powers(beams, control.sinr)).sqrt();
    const auto [plain, weights_gain] =
        goal_.law ? weights_at_cost(amplitudes, efficiency)
                  : WeightStep{weights_to_fill(goal_.limits, at_.weights, amplitudes, effort_.tol), 0};

    // A user whose rate is negligible, and still falls, is left out. While the prices are far from settled,
    // much less counts as negligible, since they may yet turn in that user's favour.
    const double negligible = effort_.tol * (distance_ < unsettled * effort_.tol ? 1 : unsettled_share);
    const Array rates = control.user_weights * control.sinr.log1p();
    const auto fades = rates < negligible * rates.maxCoeff() && next_powers < powers && control.floors == 0;
    at_ = {lengths_.next(at_.weights, plain), for_all_users(beams, fades.select(0, next_powers)),
           for_all_users(beams, control.sinr)};
    return dot(control.multipliers, change.square()) / 2 + weights_gain;
  }

  // 1 / x = efficiency f'(t) / (2 t), for the amplifiers' watts f, and more where a limit would be passed.
  // What the step gains is of second order, except for power that a limit's price has left unused.
  WeightStep weights_at_cost(const Array& amplitudes, double efficiency) const {
    const auto is_on = at_.weights > 0;
    const Array free = goal_.law->weights_for(amplitudes) * (2 / (efficiency * goal_.law->watts_per_unit()));
    const Array held = goal_.limits.hold(free, is_on.select(amplitudes / at_.weights, 0));
    const Array plain = is_on.select(held.max(1e-9 * held.maxCoeff()), 0);
    const Array step = (plain / at_.weights).log(), limits_share = 1 - held / free.max(1e-300);
    const auto gain_share = step.square() / 2 + unused_power_gain * limits_share * step.abs();
    return {plain, (is_on && held > 0).select(amplitudes.square() / at_.weights * gain_share, 0).sum()};
  }

  const RateGoal& goal_;
  const Effort& effort_;
  bool is_on_edge_;
  BeamPasses passes_;
  StepLengths lengths_;
  Uplink at_;
  Array multipliers_;  // as in PowerControl, for all users
  Allocation best_;
  double value_ = 0;  // of the latest pass, or zero if it fell short of a floor
  double distance_ = 1;
  LeastDistance record_;
  double power_step_ = 1;  // the share of the users' step that is taken
  Index improved_at_ = 0;
};

// The max-min of the floors, which meets them if anything does. Users who have none get a little power.
Allocation max_min_of_floors(Model& model, const RateGoal& goal, const Uplink& start, const Effort& effort) {
  constexpr Index most_passes = 1000;
  constexpr double largest_tol = 1e-5, floorless_share = 1e-6;
  const Uplink alone{start.weights, model.lone_uplink_powers(start.weights) * goal.floors, goal.floors};
  Allocation fair = maximize_least_sinr(model, goal.limits, goal.floors, alone,
                                        {std::min(effort.tol, largest_tol), most_passes, effort.on_pass});
  if (!(fair.value > 0)) return fair;
  Array& powers = fair.uplink.powers;
  powers = (goal.floors == 0 && start.powers > 0).select(floorless_share * powers.sum(), powers);
  return fair;
}

}  // namespace

Allocation maximize_rates(Model& model, const RateGoal& goal, const Uplink& start, const Effort& effort,
                          std::optional<double> to_beat) {
  Allocation found = RateAscent(model, goal, start, effort, Start::anywhere).run(to_beat);
  const bool is_lost = found.value == 0 || found.stop == Stop::stalled;
  if (!is_lost || to_beat || !goal.limits.any() || count_positive(goal.floors) == 0) return found;

  const Allocation fair = max_min_of_floors(model, goal, start, effort);
  Index passes = found.passes + fair.passes;
  if (fair.value >= 1) {
    Allocation again = RateAscent(model, goal, fair.uplink, effort, Start::on_the_edge).run({});
    passes += again.passes;
    if (again.value >= found.value * (1 - effort.tol)) found = std::move(again);
  }
  found.passes = passes;
  return found;
}

}  // namespace cfcore
