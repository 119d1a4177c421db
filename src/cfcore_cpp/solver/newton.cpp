#include "solver/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "solver/anderson_iteration.hpp"
#include "solver/first_order.hpp"
#include "solver/mean_field.hpp"
#include "solver/reuse.hpp"
#include "solver/steps.hpp"

namespace cfcore {
namespace {

// First-order steps before the first Hessian. Fewer leave it too wide, and too far off to be reused.
constexpr int cold_steps = 6, near_steps = 1;
constexpr double newton_reach = 0.1;  // the distance within which a warm start needs none
constexpr double least_share = 1e-4;  // a step that must be shorter points the wrong way
constexpr int most_recoveries = 6;    // each is longer than the last; more have never helped
// Of a limited step: cautious until whole steps are accepted, and never below the Hessian's accuracy.
constexpr double first_damping = 0.1, least_damping = 1e-8;
// An antenna that is off and has a slope below this, less some distances, cannot come on in one step.
// Holding antennas back to their limits moves the others' slopes much further.
constexpr double idle_slope = 0.97, free_distances = 3, limited_distances = 100;
constexpr double short_step = 0.02, rechecked_slope = 0.6;
// The share of an amplitude limit by which steps aim within it. They soon get that close, however loose the
// tolerance.
constexpr double largest_margin = 1e-6;
constexpr double dual_share = 0.3;  // of the distance: duals that are further off would spoil the next step

// Scales the weights so that the slopes of free antennas are their marginal costs.
void normalise(Iterate& at, const Cost& cost) {
  const double scale = cost.slope_level(at.amplitudes(), at.slopes);
  if (!std::isnormal(scale * scale * scale)) return;
  at.weights *= scale;
  at.slopes /= scale;
  at.hessian /= scale * scale * scale;
  at.slope_terms /= scale * scale;
}

// A small gap alone would let an antenna that should be off keep a trace of power.
bool has_exact_zeros(const Iterate& at, const Goal& goal) {
  const AmplifierLaw& law = *goal.cost.law;
  if (law.is_smooth()) return true;
  const double idle_below = 1 - std::max(10 * goal.tol, 1e-6);
  const Array steepness = at.slopes / law.thresholds();
  const double level = goal.cost.limits.any() || !law.is_square_root() ? 1 : steepness.maxCoeff();
  return pick(steepness, positive_entries(at.weights)).minCoeff() >= idle_below * level;
}

// Starts with first-order steps, and then takes Newton steps on the weights, with a line search, until the
// run ends.
class Newton {
 public:
  explicit Newton(Run& run)
      : run_(run),
        goal_(run.goal()),
        law_(*goal_.cost.law),
        reuse_(law_),
        steps_in_amplitudes_(!law_.is_square_root()) {}

  void start_cold() {
    at_ = measure_start(run_, has_many_at_limit(run_, static_cast<double>(goal_.antennas.size())));
    // The loads add up to about as many antennas as the limits will keep on.
    if (at_.valid() && at_.slope_terms.size() > 0 &&
        has_many_at_limit(run_, goal_.cost.limits.load(at_.amplitudes()).sum())) {
      normalise(at_, goal_.cost.without_limits());
      return use_mean_field();
    }
    at_ = approach_from_start(run_, std::move(at_), cold_steps);
    if (run_.meets_goal(at_)) normalise(at_, goal_.cost);
  }

  void start_smooth(const Guess& guess) {
    if (guess.weights.size() > 0) at_ = run_.measure_guess(guess.weights, guess.duals);
    start_near(at_.valid() ? std::move(at_) : run_.measure_equal_weights());
  }

  // False if the guess cannot serve the users.
  bool start_warm(const Guess& guess) {
    // Traces that a fixed point left behind would only widen the Hessian.
    const Array weights = (guess.weights > 1e-12 * guess.weights.maxCoeff()).select(guess.weights, 0);
    const Index on = count_positive(weights);
    const bool restorable = Curvature::is_worth_restoring(guess.curvature, weights);
    Request request;
    request.dual_tolerance = dual_share * newton_reach;
    if (!restorable && is_affordable(run_, on)) request.hessian_antennas = positive_entries(weights);
    at_ = run_.measure_guess(weights, guess.duals, request);
    if (!at_.valid()) return false;
    normalise(at_, goal_.cost);
    const bool too_wide = on == weights.size() && on > largest_set(run_.model());
    if (too_wide || at_.distance() > newton_reach) {
      at_ = approach(run_, std::move(at_), cold_steps);
    } else if (restorable) {
      curvature_.emplace(guess.curvature, at_);
      monitor_.restart(at_);
      reuse_.restored(at_);
    }
    return true;
  }

  // From a point of the network search, which has taken some first-order steps itself.
  void start_near(Iterate near) {
    if (!law_.is_smooth()) {
      at_ = approach(run_, std::move(near), near_steps);
      return;
    }
    if (near.valid()) normalise(near, goal_.cost.without_limits());
    at_ = iterate_with_anderson(run_, std::move(near));
  }

  Outcome iterate() {
    int recoveries = 0;
    while (!run_.must_stop(at_) && !is_done()) {
      if (!tried_mean_field_ && at_.certificate.excess > 0 && has_many_at_limit(run_, wanted_antennas())) {
        turn_to_mean_field();
      } else if (!curvature_) {
        take_fresh_hessian();
      } else if (monitor_.has_stalled() || !take_step()) {
        if (++recoveries > most_recoveries) break;
        recover(recoveries);
      }
    }
    return finish();
  }

 private:
  // Newton's method takes over only if the mean field fails.
  void use_mean_field() {
    tried_mean_field_ = true;
    curvature_.reset();
    const Index before = run_.passes();
    at_ = iterate_mean_field(run_, std::move(at_));
    at_.hessian = Matrix();
    const bool is_lost =
        at_.quality.sampled || (at_.distance() > short_step && !run_.must_stop(at_) && !run_.meets_goal(at_));
    took_whole_step_ = !is_lost && run_.passes() > before && run_.meets_goal(at_);
    steps_in_amplitudes_ = !is_lost;
    if (is_lost) at_ = approach(run_, run_.measure_equal_weights(), cold_steps);
  }

  double wanted_antennas() const { return static_cast<double>((at_.weights > 0 || at_.slopes > 1).count()); }

  void turn_to_mean_field() {
    Request request;
    request.slope_terms = true;
    at_ = run_.measure(at_.weights, request);
    use_mean_field();
  }

  bool is_done() const { return run_.meets_goal(at_) && (took_whole_step_ || has_exact_zeros(at_, goal_)); }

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
      if (at_.is_near_rounding()) run_.accuracy().use_full_precision();
    }
    return false;
  }

  static Request request_near(const Iterate& at, Request request = {}) {
    request.previous = &at;
    request.dual_tolerance = dual_share * std::min(at.distance(), newton_reach);
    return request;
  }

  Iterate measure_trial(const Array& weights, double share) {
    Request request = request_near(
        at_, reuse_.request(*curvature_, at_, weights, share == 1, steps_in_amplitudes_ ? damping_ : 0));
    double flat = idle_slope - (steps_in_amplitudes_ ? limited_distances : free_distances) * at_.distance();
    // A long step may still surprise, so the others get one more look when the steps have become short.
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
    curvature_->follow(at_, next);
    at_ = std::move(next);
    took_whole_step_ = share == 1;
    damping_ = took_whole_step_ ? std::max(damping_ / 10, least_damping) : std::min(damping_ * 3, 1.0);
    if (monitor_.needs_exact_hessians()) run_.accuracy().use_exact_hessians();
    if (monitor_.needs_full_precision()) run_.accuracy().use_full_precision();
  }

  // The quadratic model has failed. Safe steps lead somewhere else, and it is built anew there.
  void recover(int attempt) {
    run_.accuracy().use_exact_hessians();
    run_.accuracy().use_full_precision();
    for (int step = 0; step < 2 * attempt && !run_.must_stop(at_); ++step)
      at_ = run_.measure(fixed_point_step(at_, goal_.cost), request_near(at_));
    curvature_.reset();
    took_whole_step_ = false;
    damping_ = first_damping;
  }

  Outcome finish() {
    Outcome outcome = run_.finish(at_);
    const bool certified = outcome.stop == Stop::converged && goal_.deliverable == Deliverable::precoder;
    if (certified && curvature_) outcome.curvature = curvature_->save(outcome.best);
    return outcome;
  }

  Run& run_;
  const Goal& goal_;
  const AmplifierLaw& law_;
  Iterate at_;
  std::optional<Curvature> curvature_;
  HessianReuse reuse_;
  ProgressMonitor monitor_;
  bool steps_in_amplitudes_;  // and not in the weights, as limits and other laws need
  bool took_whole_step_ = false, rechecked_ = false, tried_mean_field_ = false;
  double damping_ = first_damping;
};

}  // namespace

Outcome solve_by_newton(Run& run, const Guess& guess) {
  Newton newton(run);
  if (run.goal().cost.law->is_smooth()) {
    newton.start_smooth(guess);
  } else if (guess.weights.size() == 0 || !newton.start_warm(guess)) {
    newton.start_cold();
  }
  return newton.iterate();
}

Outcome solve_by_newton_from(Run& run, Iterate near) {
  if (!near.valid()) return solve_by_newton(run, {});
  Newton newton(run);
  newton.start_near(std::move(near));
  return newton.iterate();
}

}  // namespace cfcore
