#include "solver/first_order.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solver/fading.hpp"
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

// Under a smooth law no antenna goes off, the steps converge at a steady rate, and they usually reach the
// answer. Under the others they mostly make the Hessian small enough for Newton's method.
class FirstOrder {
  static constexpr int least_smooth_steps = 4;  // before Newton's method may take over
  // In steps without progress: before Newton's method takes over, and where it cannot, before the run ends.
  static constexpr int patience = 24, last_patience = 200;

 public:
  FirstOrder(Run& run, Stage from, int least_steps)
      : run_(run),
        goal_(run.goal()),
        law_(*goal_.cost.law),
        is_smooth_(law_.is_smooth()),
        stage_(std::move(from)),
        at_(stage_.at),
        steps_(run.model().interrupt()),
        least_steps_(is_smooth_ ? least_smooth_steps : least_steps) {}

  Stage iterate() {
    if (is_smooth_ && at_.valid()) normalise(at_, goal_.cost);
    while (!run_.must_stop(at_) && !is_done()) {
      if (steps_taken_ >= least_steps_ && !stage_.tried_mean_field && suits_mean_field(run_, at_))
        return hand_over(Next::mean_field);
      if (is_smooth_ && prefers_newton(steps_taken_, at_.weights)) return hand_over(Next::newton);
      if (stall_.has_stalled(last_patience) && !fits_a_hessian(at_.weights)) return hand_over(Next::finish);
      take_step();
      if (asked_for_hessian_) return hand_over(Next::newton);
    }
    // Newton's method sees that it is done, and only polishes the weights of a goal that asks for it.
    return hand_over(goal_.wants_exact_weights && fits_a_hessian(at_.weights) ? Next::newton : Next::finish);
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
    const double excess = at.certificate.excess, allowed = run_.allowed_excess();
    return std::max((at.certificate.gap - at.quality.noise()) / goal_.tol,
                    excess > allowed ? (excess + margin_) / (allowed + margin_) : 0);
  }

  double steps_left() const {
    // The shares of the shortfall that a step leaves: usually, and at most under a smooth law.
    constexpr double usual_contraction = 0.9, slowest_smooth_contraction = 0.8;
    const double contraction =
        is_smooth_ ? std::min(recent_contraction_, slowest_smooth_contraction) : usual_contraction;
    return std::log(at_.quality.sampled ? 1 / goal_.tol : shortfall(at_)) / -std::log(contraction);
  }

  // At these weights, after so many steps.
  bool prefers_newton(int steps, const Array& weights) const {
    constexpr double newton_passes = 5, newton_hessians = 2;  // that it takes
    constexpr double newton_preference = 2;                   // the factor by which it must be quicker
    constexpr double settled_share = 0.97;                    // of the antennas, that a step leaves on
    if (steps < least_steps_ || !fits_a_hessian(weights)) return false;
    const Index on = count_positive(weights);
    if (!is_smooth_ && is_affordable(run_, on)) return true;
    const double hessian = run_.hessian_effort(on);
    if (stall_.has_stalled(patience + hessian)) return true;
    const bool is_settled =
        static_cast<double>(on) > settled_share * static_cast<double>(count_positive(at_.weights));
    return is_settled && steps_left() > newton_preference * (newton_passes + newton_hessians * hessian);
  }

  void take_step() {
    constexpr double least_share = 0.01;  // of a plain step
    Iterate next = measure(next_weights());
    const bool is_out_of_reach = !next.valid() && !at_.quality.sampled;
    if (is_out_of_reach) fading_.keep_weak();
    if ((!next.valid() || costs_more(next)) && !run_.exhausted()) next = measure(steps_.retreat());
    // Near the edge of reach, even a plain step can be too long for a model's duals.
    for (double share = 0.5; !next.valid() && is_out_of_reach && !run_.exhausted() && share > least_share;
         share /= 4)
      next = measure(steps_.retreat().pow(share) * at_.weights.pow(1 - share));
    observe(next);
    at_ = std::move(next);
  }

  // Than a plain step would. That may raise the cost too, where limits hold antennas back.
  bool costs_more(const Iterate& next) const {
    constexpr double allowed_rise = 1.001, allowed_sampled_rise = 1.05;
    if (is_smooth_ || steps_taken_ == 0) return false;
    const Array amplitudes = at_.amplitudes();
    return law_.value(next.amplitudes()) >
               (at_.quality.sampled ? allowed_sampled_rise : allowed_rise) * law_.value(amplitudes) &&
           !goal_.cost.limits.holds_any(amplitudes);
  }

  // A run that cannot be finished should at least end within the limits.
  void choose_margin() {
    constexpr Index last_passes = 30;  // before the caller's limit
    const bool is_ending = run_.passes() + last_passes > goal_.max_passes && steps_taken_ > last_passes;
    margin_ =
        is_ending ? std::max(margin_, 2 * std::min(at_.certificate.excess, short_step)) : run_.margin(at_);
  }

  Array next_weights() {
    // In earlier steps, an antenna that has just gone off would swing back.
    constexpr int first_reviving_step = 6;
    const bool may_revive =
        steps_taken_ == 0 || (steps_taken_ >= first_reviving_step && !at_.quality.sampled);
    if (goal_.cost.limits.any()) choose_margin();
    Array weights =
        margin_ == 0 ? steps_.next(at_, goal_.cost, may_revive)
                     : steps_.next(at_, {goal_.cost.law, goal_.cost.limits.tightened(margin_)}, may_revive);
    if (is_smooth_) return weights;
    if (run_.meets_goal(at_)) {
      for (const Index antenna : idle_antennas(at_, goal_)) weights[antenna] = 0;
    }
    fading_.watch_limits(at_, goal_.cost.limits);
    fading_.switch_off(weights, steps_.gains(), steps_taken_);
    return weights;
  }

  Iterate measure(const Array& weights) {
    constexpr int most_sampled_steps = 12;
    constexpr double first_hessian_dual_tolerance = 0.1;
    asked_for_hessian_ = !is_smooth_ && prefers_newton(steps_taken_ + 1, weights);
    Request request;
    request.previous = &at_;
    if (at_.quality.sampled && steps_taken_ < most_sampled_steps)
      (asked_for_hessian_ ? request.leeway.hessian_subcarriers : request.leeway.subcarriers) =
          enough_subcarriers(run_.model(), steps_taken_ + 1);
    if (asked_for_hessian_) {
      request.hessian_antennas = working_set(weights, at_, law_);
      request.dual_tolerance = first_hessian_dual_tolerance;
    } else if (is_smooth_) {
      // The gap falls with the square of the slopes' error, so single precision goes nearly to the end.
      const bool may_be_last = recent_contraction_ * shortfall(at_) < 1;
      request.leeway.expected_distance = may_be_last ? 0 : std::max(steps_.size(), 2 * goal_.tol);
    } else if (steps_taken_ >= least_steps_ && !at_.quality.sampled) {
      request.leeway.expected_distance = std::max(at_.distance(), 2 * goal_.tol);
    }
    return run_.measure(weights, request);
  }

  void observe(const Iterate& next) {
    constexpr int usual_lull = 4;  // in steps; under a smooth law every step should gain
    ++steps_taken_;
    if (!next.valid() || next.quality.sampled) return;
    if (is_smooth_) {
      const double contraction = std::clamp(shortfall(next) / shortfall(at_), 1e-6, 1.0);
      recent_contraction_ = steps_taken_ == 1 ? contraction : std::sqrt(recent_contraction_ * contraction);
    }
    stall_.observe(shortfall(next));
    // Close to the answer a lull is no cycle, but an antenna that needs even longer steps.
    if (stall_.ends_idle_period(Acceleration::damping_period) && next.distance() > short_step) steps_.damp();
    if (stall_.has_stalled(is_smooth_ ? 1 : usual_lull))
      run_.precision().saw_setback(next.distance(), next.quality.error);
  }

  Run& run_;
  const Goal& goal_;
  const AmplifierLaw& law_;
  const bool is_smooth_;
  Stage stage_;
  Iterate& at_;
  WeightSteps steps_;
  FadingAntennas fading_;
  StallTest stall_;
  int least_steps_, steps_taken_ = 0;
  bool asked_for_hessian_ = false;  // in the last pass, from which Newton's method then goes on
  double recent_contraction_ = 1;   // of the shortfall, under a smooth law
  double margin_ = 0;               // by which steps aim within the limits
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
