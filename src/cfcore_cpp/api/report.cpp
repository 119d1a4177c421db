#include "api/report.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

void clear(Result& result, Index antennas, Index entries, Precoder precoder) {
  result.antenna_power.assign(antennas, 0);
  result.weights.assign(antennas, 0);
  precoder.clear(entries);
}

// The first subcarrier with a number that is not finite, or -1.
Index spoilt_subcarrier(const Channel& channel, const Indices& read) {
  const Schedule& schedule = channel.schedule;
  for (const Index q : schedule.order) {
    for (Index slot = 0; slot < schedule.user_count_on(q); ++slot) {
      for (const Index antenna : read) {
        const Number entry = channel.at(q, schedule.users_on(q)[slot], antenna);
        if (!std::isfinite(entry.real()) || !std::isfinite(entry.imag())) return q;
      }
    }
  }
  return -1;
}

Index costliest_user(Model& model, const Point& point) {
  const Array costs = model.user_costs(point);
  Index user = -1;
  for (Index k = 0; k < costs.size(); ++k) {
    if (costs[k] > (user < 0 ? 0 : costs[user])) user = k;
  }
  return user;
}

Result report_failure(Model& model, const Indices& read, const Outcome& outcome) {
  const Units& units = model.units();
  const Point& point = outcome.best;
  Result result;
  result.subcarrier = spoilt_subcarrier(units.channel, read);
  if (result.subcarrier >= 0) return result;
  result.subcarrier = point.broken_subcarrier;
  if (outcome.stop != Stop::infeasible && result.subcarrier < 0 && model.can_serve(read)) return result;
  result.stop = Stop::infeasible;
  result.costliest_user = costliest_user(model, point);
  if (outcome.stop != Stop::infeasible) return result;
  result.status = point.reach == Reach::refuted ? Status::targets_too_high : Status::limits_too_low;
  const double lightest =
      pick(point.weights / units.price.square(), positive_entries(point.weights)).minCoeff();
  result.least_power =
      point.refutation.least_trace * lightest * units.amplitude_unit() * units.amplitude_unit();
  return result;
}

}  // namespace

Result report(Model& model, const Indices& read, const Outcome& outcome, Precoder precoder) {
  const Units& units = model.units();
  const Iterate& best = outcome.best;
  Result result;
  if (outcome.stop == Stop::infeasible || outcome.stop == Stop::out_of_range) {
    result = report_failure(model, read, outcome);
  } else if (Reals power = units.antenna_power(best.amplitudes());
             Units::can_express(power, precoder.precision)) {
    result.stop = outcome.stop;
    result.antenna_power = std::move(power);
    result.weights = units.caller_weights(best.weights);
    result.curvature = outcome.curvature;
    result.gap = best.certificate.gap;
    result.watts_by_log_noise = best.certificate.watts_by_log_noise;
    result.residual = best.residual + best.rounding;
    if (best.duals) model.describe(best, result);
    if (outcome.stop == Stop::stalled || outcome.stop == Stop::lost_in_rounding)
      result.costliest_user = costliest_user(model, best);
  }
  result.iterations = outcome.passes;
  if (result.weights.empty()) clear(result, model.antennas(), units.channel.precoder_entries(), precoder);
  return result;
}

Result report_idle(const Problem& problem, Precoder precoder) {
  Result result;
  result.stop = Stop::converged;
  result.gap = result.residual = 0;
  result.proven_best = true;
  clear(result, problem.antennas, problem.subcarriers * problem.users * problem.antennas, precoder);
  return result;
}

}  // namespace cfcore
