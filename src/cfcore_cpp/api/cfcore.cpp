#include "cfcore/cfcore.hpp"

#include "api/arguments.hpp"
#include "api/report.hpp"
#include "api/switched_off.hpp"
#include "api/targets.hpp"
#include "api/trusted.hpp"
#include "models/sinr/model.hpp"
#include "models/zero_forcing/model.hpp"

namespace cfcore {
namespace {

Outcome precode_once(Model& model, const Problem& problem, const Reals& given_weights) {
  const Array weights = model.units().own_weights(given_weights);
  Pass pass = writing_pass(positive_entries(weights));
  Outcome outcome;
  Point& point = outcome.best;
  point = model.evaluate(weights, pass);
  if (point.valid() && point.residual > largest_residual) {
    pass.accuracy.refine = true;
    point = model.evaluate(weights, pass);
  }
  outcome.passes = 1;
  outcome.best.certificate = certify(point, {make_law(problem, model.units()), {}});
  if (point.valid())
    outcome.stop = point.residual <= largest_residual ? Stop::converged : Stop::lost_in_rounding;
  return outcome;
}

Result force_zeros(const Problem& problem, const Options& options, Number* precoder) {
  const Indices antennas = all_indices(problem.antennas);
  const Precoder target = output(precoder, options);
  Interrupt interrupt(options.interrupted);
  const auto make_model = [&](const Problem& own, Precoder written) {
    return std::make_unique<ZeroForcing>(own, antennas, antennas, options.tol, written, options.threads,
                                         interrupt);
  };
  return serve(problem, options, target, antennas, antennas, {}, [&](const Problem& own, Purpose purpose) {
    return optimise(make_model, own, options, {}, purpose, target);
  });
}

Result meet_sinr_targets(const Problem& problem, const Knowledge& knowledge, const Options& options,
                         Number* precoder) {
  const Indices antennas = all_indices(problem.antennas);
  const Deployment deployment = make_deployment(problem, knowledge);
  const auto may_serve = [&](Index user, Index antenna) { return deployment.may_serve(user, antenna); };
  const Precoder target = output(precoder, options);
  Interrupt interrupt(options.interrupted);
  const auto make_model = [&](const Problem& own, Precoder written) {
    auto model = std::make_unique<Sinr>(own, deployment, written, options.threads, interrupt);
    model->prepare_to_solve(options.initial, options.initial_uplink_power);
    return model;
  };
  return serve(problem, options, target, antennas, antennas, may_serve,
               [&](const Problem& own, Purpose purpose) {
                 return optimise(make_model, own, options, may_serve, purpose, target);
               });
}

}  // namespace

Result solve(const Problem& problem, const Options& options, std::complex<double>* precoder) {
  const MemoryPool pool;
  check_arguments(problem, options, precoder);
  check_zero_forcing(problem, options);
  return without_switched_off(problem, {}, [&](const Problem& rest, const Knowledge&) {
    return force_zeros(rest, options, precoder);
  });
}

Result precode(const Problem& problem, const std::vector<double>& weights, const Options& options,
               std::complex<double>* precoder, Columns columns) {
  const MemoryPool pool;
  check_arguments(problem, options, precoder);
  check_zero_forcing(problem, options);
  check_weights(problem, weights);
  const Indices read = positive_entries(to_array(weights));
  const Indices given = columns == Columns::all ? all_indices(problem.antennas) : read;
  const Precoder target = output(precoder, options);
  Interrupt interrupt(options.interrupted);
  return serve(problem, options, target, given, read, {}, [&](const Problem& own, Purpose) {
    ZeroForcing model(own, given, read, Options().tol, target, options.threads, interrupt);
    return report(model, read, precode_once(model, own, weights), target);
  });
}

Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                  std::complex<double>* precoder) {
  return solve_sinr(problem, knowledge, options, precoder, Covariances::to_be_checked);
}

Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                  std::complex<double>* precoder, Covariances covariances) {
  const MemoryPool pool;
  check_arguments(problem, options, precoder);
  check_sinr(problem, knowledge, options);
  if (covariances == Covariances::to_be_checked) check_covariances(problem, knowledge);
  return without_switched_off(problem, knowledge, [&](const Problem& rest, const Knowledge& known) {
    return meet_sinr_targets(rest, known, options, precoder);
  });
}

Result precode_sinr(const Problem& problem, const Knowledge& knowledge, const Result& design,
                    const Options& options, std::complex<double>* precoder) {
  const MemoryPool pool;
  check_arguments(problem, options, precoder);
  check_sinr(problem, knowledge, options);
  check_covariances(problem, knowledge);
  const Precoder target = output(precoder, options);
  // Zeros are the right precoder for an AP that is off, and for a channel of zeros.
  const auto silence = [&] {
    Result result = report_idle(problem, target);
    result.status = Status::not_converged;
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
  Interrupt interrupt(options.interrupted);
  Sinr model(problem, deployment, target, options.threads, interrupt);
  Outcome outcome;
  static_cast<Point&>(outcome.best) = model.apply(design);
  outcome.passes = 1;
  if (outcome.best.valid() && outcome.best.total_amplitude() == 0) return silence();
  if (outcome.best.valid()) outcome.stop = Stop::applied;
  return with_rates(report(model, positive_entries(outcome.best.weights), outcome, target), problem);
}

Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                const Options& options, std::complex<double>* precoder) {
  return maximize(problem, knowledge, objective, options, precoder, Covariances::to_be_checked);
}

}  // namespace cfcore
