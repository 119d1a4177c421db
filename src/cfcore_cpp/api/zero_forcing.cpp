// cfcore::solve and cfcore::precode.
#include "api/functions.hpp"
#include "api/report.hpp"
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

}  // namespace

Result force_zeros(const Problem& problem, const Context& context) {
  const Indices antennas = all_indices(problem.antennas);
  const auto make_model = [&](const Problem& own, Precoder precoder) {
    return std::make_unique<ZeroForcing>(own, antennas, antennas, context.options.tol, precoder,
                                         context.options.threads, context.interrupt);
  };
  const auto attempt = [&](const Problem& own, Purpose purpose) {
    return optimise(make_model, own, {}, purpose, context);
  };
  return serve(problem, {antennas, antennas, {}}, attempt, {}, context);
}

Result apply_weights(const Problem& problem, const Reals& weights, Columns columns, const Context& context) {
  const Indices read = positive_entries(to_array(weights));
  const Indices given = columns == Columns::all ? all_indices(problem.antennas) : read;
  const auto attempt = [&](const Problem& own, Purpose) {
    ZeroForcing model(own, given, read, Options().tol, context.precoder, context.options.threads,
                      context.interrupt);
    return report(model, read, precode_once(model, own, weights), context.precoder);
  };
  return serve(problem, {given, read, {}}, attempt, {}, context);
}

}  // namespace cfcore
