#include "solver/solve.hpp"

#include <cmath>
#include <utility>

#include "solver/anderson_iteration.hpp"
#include "solver/first_order.hpp"
#include "solver/mean_field.hpp"
#include "solver/newton.hpp"

namespace cfcore {
namespace {

// First-order steps before the first Hessian. Fewer leave it too wide, and too far off to be reused.
constexpr int cold_steps = 6, near_steps = 1;
constexpr double trace_of_weight = 1e-12;  // of the largest; a fixed point leaves such weights behind

// Scales the weights so that the slopes of free antennas are their marginal costs.
void normalise(Iterate& at, const Cost& cost) {
  const double scale = cost.slope_level(at.amplitudes(), at.slopes);
  if (!std::isnormal(scale * scale * scale)) return;
  at.weights *= scale;
  at.slopes /= scale;
  at.hessian /= scale * scale * scale;
  at.slope_terms /= scale * scale;
}

// The first pass at a guess, with what Newton's method needs to go straight on. It may not be valid.
Stage start_warm(Run& run, const Guess& guess) {
  if (run.goal().cost.law->is_smooth()) return {run.measure_guess(guess.weights, guess.duals)};
  const Array weights = (guess.weights > trace_of_weight * guess.weights.maxCoeff()).select(guess.weights, 0);
  const Index on = count_positive(weights);
  const bool restorable = Curvature::is_worth_restoring(guess.curvature, weights);
  Request request;
  request.dual_tolerance = dual_tolerance_at(newton_reach);
  if (!restorable && is_affordable(run, on)) request.hessian_antennas = positive_entries(weights);
  Stage stage{run.measure_guess(weights, guess.duals, request)};
  if (!stage.at.valid()) return stage;
  normalise(stage.at, run.goal().cost);
  const bool too_wide = on == weights.size() && on > largest_set(run.model());
  stage.next = too_wide || stage.at.distance() > newton_reach ? Next::first_order : Next::newton;
  if (stage.next == Next::newton && restorable) stage.curvature.emplace(guess.curvature, stage.at);
  return stage;
}

// The first pass at equal weights.
Stage start_cold(Run& run) {
  const Cost& cost = run.goal().cost;
  if (cost.law->is_smooth()) return {run.measure_equal_weights()};
  Stage stage{measure_start(run, has_many_at_limit(run, static_cast<double>(run.goal().antennas.size())))};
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

// Under a smooth law these steps usually reach the answer. Otherwise they switch most idle antennas off.
Stage first_order(Run& run, Iterate at, int steps) {
  const Cost& cost = run.goal().cost;
  if (cost.law->is_smooth()) {
    if (at.valid()) normalise(at, cost.without_limits());
    return {iterate_with_anderson(run, std::move(at)), Next::newton};
  }
  at = approach(run, std::move(at), steps);
  if (run.meets_goal(at)) normalise(at, cost);
  return {std::move(at), Next::newton};
}

// For limits that keep very many antennas on. If it fails, the solve starts again without it.
Stage mean_field(Run& run, Iterate at) {
  const Index before = run.passes();
  Stage stage{iterate_mean_field(run, std::move(at)), Next::newton};
  stage.at.hessian = Matrix();
  const bool is_decided = run.must_stop(stage.at) || run.meets_goal(stage.at);
  if (stage.at.quality.sampled || (stage.at.distance() > short_step && !is_decided)) {
    stage.at = approach(run, run.measure_equal_weights(), cold_steps);
  } else {
    stage.steps_in_amplitudes = true;
    stage.took_whole_step = run.passes() > before && run.meets_goal(stage.at);
  }
  stage.tried_mean_field = true;
  return stage;
}

// The stages in their order. Each runs only if the one before it asks for it.
Outcome solve_from(Run& run, Stage stage, int first_order_steps) {
  if (stage.next == Next::first_order) stage = first_order(run, std::move(stage.at), first_order_steps);
  if (stage.next == Next::newton) stage = newton(run, std::move(stage));
  if (stage.next == Next::mean_field) stage = newton(run, mean_field(run, std::move(stage.at)));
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
  while (!run.meets_goal(at) && !run.must_stop(at)) at = run.measure(fixed_point_step(at, run.goal().cost));
  return run.finish(at);
}

}  // namespace cfcore
