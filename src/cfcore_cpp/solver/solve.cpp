#include "solver/solve.hpp"

#include <utility>

#include "solver/first_order.hpp"
#include "solver/mean_field.hpp"
#include "solver/newton.hpp"
#include "solver/weight_steps.hpp"

namespace cfcore {
namespace {

// First-order steps before the first Hessian. Fewer leave it too wide, and too far off to be reused.
constexpr int cold_steps = 6, near_steps = 1;
constexpr double trace_of_weight = 1e-12;  // of the largest; a fixed point leaves such weights behind

// The first pass at a guess, with what Newton's method needs to go straight on. It may not be valid.
Stage start_warm(Run& run, const Guess& guess) {
  if (run.goal().cost.law->is_smooth()) return {run.measure_guess(guess.weights, guess.duals)};
  const Array weights = (guess.weights > trace_of_weight * guess.weights.maxCoeff()).select(guess.weights, 0);
  const Index on = count_positive(weights);
  const bool restorable = Curvature::is_worth_restoring(guess.curvature, weights);
  Request request;
  request.dual_tolerance = dual_tolerance_at(newton_reach);
  request.slope_terms = has_many_at_limit(run, static_cast<double>(on));
  if (!restorable && is_affordable(run, on)) request.hessian_antennas = positive_entries(weights);
  Stage stage{run.measure_guess(weights, guess.duals, request)};
  if (!stage.at.valid()) return stage;
  normalise(stage.at, run.goal().cost);
  if (stage.at.distance() > newton_reach) return stage;
  if (suits_mean_field(run, stage.at)) {
    stage.next = Next::mean_field;
  } else if (restorable || is_affordable(run, on)) {
    stage.next = Next::newton;
    if (restorable) stage.curvature.emplace(guess.curvature, stage.at);
  }
  return stage;
}

// The first pass at equal weights.
Stage start_cold(Run& run) {
  const Cost& cost = run.goal().cost;
  const bool may_be_crowded = has_many_at_limit(run, static_cast<double>(run.goal().antennas.size()));
  Stage stage{measure_start(run, may_be_crowded)};
  // The loads add up to about as many antennas as the limits will keep on.
  if (stage.at.valid() && stage.at.slope_terms.size() > 0 &&
      has_many_at_limit(run, cost.limits.load(stage.at.amplitudes()).sum())) {
    normalise(stage.at, cost.without_limits());
    stage.next = Next::mean_field;
  }
  return stage;
}

Stage start(Run& run, const Guess& guess) {
  Stage stage = guess.weights.size() > 0 ? start_warm(run, guess) : Stage{};
  return stage.at.valid() ? std::move(stage) : start_cold(run);
}

// For limits that keep very many antennas on. If it fails, the solve goes on without it, or starts again.
Stage mean_field(Run& run, Iterate at) {
  if (at.slope_terms.size() == 0 && !run.must_stop(at)) {
    Request request;
    request.slope_terms = true;
    at = run.measure(at.weights, request);
  }
  const Index before = run.passes();
  Stage stage{iterate_mean_field(run, std::move(at)), Next::first_order};
  stage.at.hessian = Matrix();
  stage.tried_mean_field = true;
  const bool is_decided = run.must_stop(stage.at) || run.meets_goal(stage.at);
  if (stage.at.quality.sampled || (stage.at.distance() > short_step && !is_decided)) {
    stage.at = run.measure_equal_weights();
  } else {
    stage.steps_in_amplitudes = true;
    stage.took_whole_step = run.passes() > before && run.meets_goal(stage.at);
    const bool is_quick =
        is_decided ? fits_a_hessian(stage.at.weights) : is_affordable(run, count_positive(stage.at.weights));
    if (is_quick) stage.next = Next::newton;
  }
  return stage;
}

// Each stage says which is next. The mean field runs at most once.
Outcome solve_from(Run& run, Stage stage, int first_order_steps) {
  while (stage.next != Next::finish) {
    stage = stage.next == Next::first_order ? first_order(run, std::move(stage), first_order_steps)
            : stage.next == Next::newton    ? newton(run, std::move(stage))
                                            : mean_field(run, std::move(stage.at));
  }
  Outcome outcome = run.finish(stage.at);
  const bool certified = outcome.stop == Stop::converged && run.goal().deliverable == Deliverable::precoder;
  if (certified && stage.curvature) outcome.curvature = stage.curvature->save(outcome.best);
  return outcome;
}

}  // namespace

Outcome solve_by_newton(Run& run, const Guess& guess) {
  return solve_from(run, start(run, guess), cold_steps);
}

Outcome solve_by_newton_from(Run& run, Iterate near) {
  return near.valid() ? solve_from(run, {std::move(near)}, near_steps) : solve_by_newton(run, {});
}

Outcome solve_by(Method method, Run& run, const Guess& guess) {
  if (method == Method::newton) return solve_by_newton(run, guess);
  run.precision().require_full();
  Iterate at;
  if (guess.weights.size() > 0) at = run.measure_guess(guess.weights, nullptr);
  if (!at.valid()) at = run.measure_equal_weights();
  while (!run.meets_goal(at) && !run.must_stop(at)) at = run.measure(plain_step(at, run.goal().cost));
  return run.finish(at);
}

}  // namespace cfcore
