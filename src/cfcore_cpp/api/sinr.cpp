// cfcore::solve_sinr and cfcore::precode_sinr.
#include "api/arguments.hpp"
#include "api/functions.hpp"
#include "api/report.hpp"
#include "goals/infeasible_targets.hpp"
#include "models/sinr/model.hpp"

namespace cfcore {

Result meet_sinr_targets(const Problem& problem, const Knowledge& knowledge, const Context& context) {
  const Options& options = context.options;
  const Indices antennas = all_indices(problem.antennas);
  const Deployment deployment = make_deployment(problem, knowledge);
  const auto may_serve = [&](Index user, Index antenna) { return deployment.may_serve(user, antenna); };
  const auto make_model = [&](const Problem& own, Precoder precoder) {
    auto model = std::make_unique<Sinr>(own, deployment, precoder, options.threads, context.interrupt);
    model->prepare_to_solve(options.initial, options.initial_uplink_power);
    return model;
  };
  const auto attempt = [&](const Problem& own, Purpose purpose) {
    return optimise(make_model, own, may_serve, purpose, context);
  };
  const auto screen = [&](const Problem& own) {
    const auto model = make_model(own, context.precoder);
    const Limits limits = callers_limits(make_cost(own, *model).limits, model->units());
    return limits.any() ? admit_users(*model, limits) : Admission();
  };
  return serve(problem, {antennas, antennas, may_serve}, attempt, screen, context);
}

Result apply_rule(const Problem& problem, const Knowledge& knowledge, const Result& design,
                  const Context& context) {
  // Zeros are the right precoder for an AP that is off, and for a channel of zeros.
  const auto silence = [&] {
    Result result = report_idle(problem, context.precoder);
    result.stop = Stop::applied;
    result.gap = infinity;
    result.proven_best = false;
    result.residual = 1;
    return with_rates(std::move(result), problem);
  };
  const bool off = design.weights == Reals(problem.antennas, 0);
  if (off || serves_nobody(problem)) return silence();
  check_design(problem, knowledge, design);
  const Deployment deployment = make_deployment(problem, knowledge);
  Sinr model(problem, deployment, context.precoder, context.options.threads, context.interrupt);
  Outcome outcome;
  static_cast<Point&>(outcome.best) = model.apply(design);
  outcome.passes = 1;
  if (outcome.best.valid() && outcome.best.total_amplitude() == 0) return silence();
  if (outcome.best.valid()) outcome.stop = Stop::applied;
  return with_rates(report(model, positive_entries(outcome.best.weights), outcome, context.precoder),
                    problem);
}

}  // namespace cfcore
