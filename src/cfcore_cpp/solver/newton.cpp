#include "solver/newton.hpp"

#include <algorithm>
#include <utility>

#include "solver/mean_field.hpp"
#include "solver/reuse.hpp"
#include "solver/steps.hpp"
#include "solver/weight_steps.hpp"

namespace cfcore {
namespace {

constexpr double least_share = 1e-4;  // a step that must be shorter points the wrong way
constexpr int most_recoveries = 6;    // each is longer than the last; more have never helped
// Of a limited step: cautious until whole steps are accepted, and never below the Hessian's accuracy.
constexpr double first_damping = 0.1, least_damping = 1e-8;
constexpr double damping_fall = 10, damping_rise = 3;  // after a whole step, and after a shortened one
// An antenna that is off and has a slope below this, less some distances, cannot come on in one step.
// Holding antennas back to their limits moves the others' slopes much further.
constexpr double idle_slope = 0.97, free_distances = 3, limited_distances = 100;
constexpr double rechecked_slope = 0.6;  // above this, each gets one more look once the steps are short
// The share of an amplitude limit by which steps aim within it. They soon get that close, however loose the
// tolerance.
constexpr double largest_margin = 1e-6;
constexpr double trace_stiffness = 1e9;  // keeps an antenna that comes on at the end from moving the others

class Newton {
 public:
  Newton(Run& run, Stage from)
      : run_(run),
        goal_(run.goal()),
        law_(*goal_.cost.law),
        at_(std::move(from.at)),
        curvature_(std::move(from.curvature)),
        reuse_(law_),
        steps_in_amplitudes_(from.steps_in_amplitudes || !law_.is_square_root()),
        took_whole_step_(from.took_whole_step),
        tried_mean_field_(from.tried_mean_field) {
    if (!curvature_) return;
    monitor_.restart(at_);
    reuse_.restored(at_);
  }

  Stage iterate() {
    int recoveries = 0;
    while (!run_.must_stop(at_) && !is_done()) {
      if (!tried_mean_field_ && suits_mean_field(run_, at_)) return {std::move(at_), Next::mean_field};
      if (!curvature_) {
        take_fresh_hessian();
      } else if (monitor_.has_stalled() || !take_step()) {
        if (++recoveries > most_recoveries) break;
        recover(recoveries);
      }
    }
    if (goal_.wants_exact_weights) polish();
    return {std::move(at_), Next::finish, std::move(curvature_)};
  }

 private:
  // Under any law but the square root, the gap falls with the square of the weights' error, and does not tell
  // an antenna that is off from one with a trace of power. So one more step follows, and then each antenna's
  // slope alone decides that. The run keeps a point only if it meets the goal.
  void polish() {
    if (law_.is_square_root() || !run_.meets_goal(at_) || run_.passes() + 3 > goal_.max_passes) return;
    if (at_.distance() > goal_.tol * goal_.tol && !at_.is_near_rounding()) {
      take_fresh_hessian();
      if (!curvature_ || !at_.valid()) return;
      const LimitedStep step(at_, *curvature_, goal_.cost, least_damping, run_.model().interrupt());
      if (Iterate next = run_.measure(step.weights(1)); run_.meets_goal(next)) at_ = std::move(next);
    }
    const Array slopes = at_.slopes / goal_.cost.slope_level(at_.amplitudes(), at_.slopes);
    const Array steepness = slopes / law_.thresholds();
    const Array trace = law_.response(slopes, Array::Constant(slopes.size(), trace_stiffness)) / at_.slopes;
    const auto comes_on = at_.weights == 0 && steepness > 1 + idle_margin(goal_);
    const auto goes_off = at_.weights > 0 && steepness < 1 - idle_margin(goal_);
    if ((comes_on || goes_off).any()) run_.measure(goes_off.select(0, comes_on.select(trace, at_.weights)));
  }

  bool is_done() const {
    return run_.meets_goal(at_) && (took_whole_step_ || idle_antennas(at_, goal_).empty());
  }

  void take_fresh_hessian() {
    if (at_.hessian.size() == 0) {
      Request request = request_near(at_);
      request.hessian_antennas = working_set(at_.weights, at_, law_);
      at_ = run_.measure(at_.weights, request);
    }
    if (at_.valid() && at_.hessian.size() > 0) curvature_.emplace(at_);
    monitor_.restart(at_);
  }

  bool take_step() {
    Interrupt& interrupt = run_.model().interrupt();
    steps_in_amplitudes_ = steps_in_amplitudes_ || at_.certificate.excess > 0;
    if (!steps_in_amplitudes_) return search_along(FreeStep(at_, *curvature_, interrupt));
    const Cost aimed{goal_.cost.law, goal_.cost.limits.tightened(std::min(run_.margin(at_), largest_margin))};
    return search_along(LimitedStep(at_, *curvature_, aimed, damping_, interrupt));
  }

  template <class Step>
  bool search_along(const Step& step) {
    for (double share = 1; share > least_share && !run_.exhausted(); share /= 2) {
      const Array weights = step.weights(share);
      if (!weights.allFinite()) break;
      Iterate trial = measure_trial(weights, share);
      if (!trial.valid()) continue;
      const bool decisive = run_.meets_goal(trial) || trial.certificate.infeasible();
      if (decisive || monitor_.is_breakthrough(trial) || step.accepts(trial, share)) {
        move_to(std::move(trial), share);
        return true;
      }
      reuse_.step_failed(*curvature_);
      run_.precision().saw_setback(at_.distance(), at_.quality.error);
    }
    return false;
  }

  static Request request_near(const Iterate& at, Request request = {}) {
    request.previous = &at;
    request.dual_tolerance = dual_tolerance_at(at.distance());
    return request;
  }

  Iterate measure_trial(const Array& weights, double share) {
    Request request = request_near(
        at_, reuse_.request(*curvature_, at_, weights, share == 1, steps_in_amplitudes_ ? damping_ : 0));
    double flat = idle_slope - (steps_in_amplitudes_ ? limited_distances : free_distances) * at_.distance();
    if (!rechecked_ && at_.distance() < short_step) {
      rechecked_ = true;
      flat = std::min(flat, rechecked_slope);
    }
    request.leeway.skip_below = flat;
    return run_.measure(weights, request);
  }

  void move_to(Iterate next, double share) {
    reuse_.step_taken(*curvature_, at_, next);
    monitor_.observe(at_, next);
    if (is_slow(at_, next)) run_.precision().saw_slow_step(next.distance(), next.quality.error);
    curvature_->follow(at_, next);
    at_ = std::move(next);
    took_whole_step_ = share == 1;
    damping_ = took_whole_step_ ? std::max(damping_ / damping_fall, least_damping)
                                : std::min(damping_ * damping_rise, 1.0);
    if (monitor_.needs_exact_hessians()) run_.accuracy().use_exact_hessians();
  }

  // The quadratic model has failed. Safe steps lead somewhere else, and it is built anew there.
  void recover(int attempt) {
    run_.accuracy().use_exact_hessians();
    run_.precision().require_full();
    for (int step = 0; step < 2 * attempt && !run_.must_stop(at_); ++step)
      at_ = run_.measure(plain_step(at_, goal_.cost), request_near(at_));
    curvature_.reset();
    took_whole_step_ = false;
    damping_ = first_damping;
  }

  Run& run_;
  const Goal& goal_;
  const AmplifierLaw& law_;
  Iterate at_;
  std::optional<Curvature> curvature_;
  HessianReuse reuse_;
  ProgressMonitor monitor_;
  bool steps_in_amplitudes_, took_whole_step_, tried_mean_field_, rechecked_ = false;
  double damping_ = first_damping;
};

}  // namespace

Stage newton(Run& run, Stage from) { return Newton(run, std::move(from)).iterate(); }

}  // namespace cfcore
