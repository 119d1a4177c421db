#include "solver/first_order.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solver/mean_field.hpp"
#include "solver/monitor.hpp"
#include "solver/weight_steps.hpp"

namespace cfcore {
namespace {

// The first steps are long, and need slopes only to some per cent. Later ones choose the antennas.
Index enough_subcarriers(const Model& model, int pass) {
  constexpr Index few = 64, many = 384, steps_on_few = 3;
  if (pass != steps_on_few) return pass < steps_on_few ? few : many;
  return std::clamp(model.units().channel.subcarriers / 8, few, many);
}

class FirstOrder {
  // Newton's method takes over if the passes that are left would cost this many times its own passes and
  // Hessians.
  static constexpr double newton_preference = 2, newton_passes = 5, newton_hessians = 2;
  // Of the distance in a step: the usual one where antennas go off, and the slowest that is assumed
  // elsewhere.
  static constexpr double usual_contraction = 0.9, slowest_smooth_contraction = 0.8;
  static constexpr int least_smooth_steps = 4, patience = 24, damping_period = 11;
  static constexpr Index largest_hessian = 4096;  // in antennas; beyond it, Newton's method is no way out
  static constexpr double first_hessian_dual_tolerance = 0.1;
  static constexpr double allowed_cost_rise = 1.001,
                          allowed_sampled_rise = 1.05;  // else the plain step is taken
  static constexpr int most_sampled_steps = 12;
  // From this step on, an antenna goes off if it has under `weak_share` of the largest weight, and falls by
  // more than `telling_fall` over the step's number. Under `faded_share`, any fall will do.
  static constexpr int first_dropping_step = 2;
  static constexpr double weak_share = 0.04, telling_fall = 0.9, faded_share = 1e-8;
  static constexpr int first_reviving_step =
      6;  // earlier, an antenna that has just gone off would swing back
  static constexpr double nearly_held = 0.9,
                          ruling_share = 0.25;   // of a limit, and of the sum of all amplitudes
  static constexpr double settled_share = 0.97;  // of the antennas, that a step leaves on
  static constexpr Index last_passes = 30;       // before the caller's limit

 public:
  FirstOrder(Run& run, Stage from, int least_steps)
      : run_(run),
        goal_(run.goal()),
        law_(*goal_.cost.law),
        stage_(std::move(from)),
        at_(stage_.at),
        steps_(run.model().interrupt()),
        least_steps_(law_.is_smooth() ? least_smooth_steps : least_steps),
        contraction_(law_.is_smooth() ? 1 : usual_contraction) {}

  Stage iterate() {
    if (law_.is_smooth() && at_.valid()) normalise(at_, goal_.cost);
    while (!run_.must_stop(at_) && !is_done()) {
      if (count_ >= least_steps_ && !stage_.tried_mean_field && suits_mean_field(run_, at_))
        return hand_over(Next::mean_field);
      if (law_.is_smooth() && prefers_newton(count_, count_positive(at_.weights)))
        return hand_over(Next::newton);
      if (take_step()) return hand_over(Next::newton);
    }
    // Newton's method sees that it is done, and only polishes the weights of a goal that asks for it.
    return hand_over(goal_.wants_exact_weights && count_positive(at_.weights) <= largest_hessian
                         ? Next::newton
                         : Next::finish);
  }

 private:
  Stage hand_over(Next next) {
    stage_.next = next;
    return std::move(stage_);
  }

  bool is_done() {
    if (!run_.meets_goal(at_)) return false;
    normalise(at_, goal_.cost);
    return idle_antennas(at_, goal_).empty();
  }

  // The distance that is left without rounding, over the most that the goal allows.
  double shortfall(const Iterate& at) const {
    const double room = run_.allowed_excess() + margin_;
    return std::max(
        (at.certificate.gap - at.quality.noise()) / goal_.tol,
        at.certificate.excess > run_.allowed_excess() ? (at.certificate.excess + margin_) / room : 0);
  }

  bool prefers_newton(int steps, Index antennas) const {
    if (steps < least_steps_ || antennas > largest_hessian) return false;
    if (!law_.is_smooth() && is_affordable(run_, antennas)) return true;
    const double hessian = run_.hessian_effort(antennas);
    if (stall_.has_stalled(patience + hessian)) return true;
    const bool is_settled =
        static_cast<double>(antennas) > settled_share * static_cast<double>(count_positive(at_.weights));
    const double contraction =
        law_.is_smooth() ? std::min(contraction_, slowest_smooth_contraction) : usual_contraction;
    const double passes_left =
        std::log(at_.quality.sampled ? 1 / goal_.tol : shortfall(at_)) / -std::log(contraction);
    return is_settled && passes_left > newton_preference * (newton_passes + newton_hessians * hessian);
  }

  // True if Newton's method is to go on from there.
  bool take_step() {
    Array weights = next_weights();
    const bool is_last = !law_.is_smooth() && prefers_newton(count_ + 1, count_positive(weights));
    const bool is_held = goal_.cost.limits.holds_any(at_.amplitudes());  // and so the cost may have to rise
    Iterate next = measure(weights, is_last);
    const double rise = at_.quality.sampled ? allowed_sampled_rise : allowed_cost_rise;
    const bool may_rise = is_held || count_ == 0 || law_.is_smooth();
    const bool has_failed =
        !next.valid() || (!may_rise && law_.value(next.amplitudes()) > rise * law_.value(at_.amplitudes()));
    keeps_weak_ = keeps_weak_ || (!next.valid() && !at_.quality.sampled);
    if (has_failed && !run_.exhausted()) next = measure(steps_.retreat(), is_last);
    // Near the edge of reach, even a plain step can be too long for a model's duals.
    if (!next.valid() && !run_.exhausted() && !at_.quality.sampled)
      next = measure((steps_.retreat() * at_.weights).sqrt(), is_last);
    observe(next);
    at_ = std::move(next);
    return is_last;
  }

  Array next_weights() {
    // A run that cannot be finished should at least end within the limits.
    const bool is_ending = run_.passes() + last_passes > goal_.max_passes && count_ > last_passes;
    margin_ = !goal_.cost.limits.any() ? 0
              : is_ending              ? std::max(margin_, 2 * std::min(at_.certificate.excess, short_step))
                                       : run_.margin(at_);
    const bool may_revive = count_ == 0 || (count_ >= first_reviving_step && !at_.quality.sampled);
    Array weights =
        margin_ == 0 ? steps_.next(at_, goal_.cost, may_revive)
                     : steps_.next(at_, {goal_.cost.law, goal_.cost.limits.tightened(margin_)}, may_revive);
    if (law_.is_smooth()) return weights;
    keeps_weak_ = keeps_weak_ || is_ruled_by_limits();
    if (run_.meets_goal(at_)) {
      for (const Index antenna : idle_antennas(at_, goal_)) weights[antenna] = 0;
    }
    if (count_ >= first_dropping_step) drop_fading(weights);
    return weights;
  }

  // Then the level of the slopes is far from settled, and may yet call for any antenna.
  bool is_ruled_by_limits() const {
    if (!goal_.cost.limits.any()) return false;
    const Array amplitudes = at_.amplitudes();
    return (goal_.cost.limits.load(amplitudes) > nearly_held).select(amplitudes, 0).sum() >
           ruling_share * amplitudes.sum();
  }

  // Switches off the antennas that are weak and still falling. As steps go on, a smaller fall is telling.
  void drop_fading(Array& weights) const {
    const Array& gains = steps_.gains();
    const double weak = keeps_weak_ ? 0 : weak_share;
    const double falling = 1 - telling_fall / count_, largest = weights.maxCoeff();
    for (Index n = 0; n < weights.size(); ++n) {
      const bool is_weak = (gains[n] < falling) & (weights[n] < weak * largest);
      const bool has_faded = (gains[n] < 1) & (weights[n] < faded_share * largest);
      weights[n] *= !(is_weak | has_faded);
    }
  }

  Iterate measure(const Array& weights, bool with_hessian) {
    Request request;
    request.previous = &at_;
    if (at_.quality.sampled && count_ < most_sampled_steps)
      (with_hessian ? request.leeway.hessian_subcarriers : request.leeway.subcarriers) =
          enough_subcarriers(run_.model(), count_ + 1);
    if (with_hessian) {
      request.hessian_antennas = working_set(weights, at_, law_);
      request.dual_tolerance = first_hessian_dual_tolerance;
    } else if (law_.is_smooth()) {
      // The gap falls with the square of the slopes' error, so single precision goes nearly to the end.
      const bool may_be_last = contraction_ * shortfall(at_) < 1;
      request.leeway.expected_distance = may_be_last ? 0 : std::max(steps_.size(), 2 * goal_.tol);
    } else if (count_ >= least_steps_ && !at_.quality.sampled) {
      request.leeway.expected_distance = std::max(at_.distance(), 2 * goal_.tol);
    }
    return run_.measure(weights, request);
  }

  void observe(const Iterate& next) {
    ++count_;
    if (!next.valid() || next.quality.sampled) return;
    if (law_.is_smooth()) {
      const double contraction = std::clamp(shortfall(next) / shortfall(at_), 1e-6, 1.0);
      contraction_ = count_ == 1 ? contraction : std::sqrt(contraction_ * contraction);
    }
    stall_.observe(shortfall(next));
    // Close to the answer a lull is no cycle, but an antenna that needs even longer steps.
    if (stall_.ends_idle_period(damping_period) && next.distance() > short_step) steps_.damp();
    if (stall_.has_stalled(law_.is_smooth() ? 1 : 4))
      run_.precision().saw_setback(next.distance(), next.quality.error);
  }

  Run& run_;
  const Goal& goal_;
  const AmplifierLaw& law_;
  Stage stage_;
  Iterate& at_;
  WeightSteps steps_;
  StallTest stall_;
  int least_steps_, count_ = 0;
  double contraction_;       // of the shortfall, in recent steps
  bool keeps_weak_ = false;  // once dropping them has turned out to be risky
  double margin_ = 0;        // by which steps aim within the limits
};

}  // namespace

Iterate measure_start(Run& run, bool with_slope_terms) {
  Request request;
  if (!run.goal().cost.law->is_smooth()) request.leeway.subcarriers = enough_subcarriers(run.model(), 0);
  request.slope_terms = with_slope_terms;
  return run.measure_equal_weights(request);
}

Stage first_order(Run& run, Stage from, int least_steps) {
  const bool sampled = from.at.quality.sampled;
  Stage reached = FirstOrder(run, std::move(from), least_steps).iterate();
  if (reached.at.valid() || !sampled) return reached;
  // A sample can make an antenna seem useless that another subcarrier cannot do without.
  reached.at = run.measure_equal_weights();
  return FirstOrder(run, std::move(reached), least_steps).iterate();
}

}  // namespace cfcore
