#include "api/targets.hpp"

#include <algorithm>
#include <cmath>

#include "api/report.hpp"
#include "api/sample.hpp"
#include "goals/admission.hpp"
#include "goals/max_min.hpp"
#include "search/network.hpp"
#include "solver/first_order.hpp"
#include "solver/newton.hpp"

namespace cfcore {
namespace {

// Equal linear amplifiers draw what they radiate.
Problem with_ideal_amplifiers(Problem problem) {
  problem.amplitude_price.clear();
  problem.exponent.assign(problem.antennas, 1);
  return problem;
}

// Antennas without a limit of their own start like those with the highest.
Uplink start_of_max_min(const Model& model, const Limits& limits) {
  const Array ceilings = limits.ceilings(), weights = ceilings.min(1e3 * ceilings.minCoeff());
  return {weights, model.lone_uplink_powers(weights) * model.targets(), model.targets()};
}

// Max-min finds whom to exclude in a few passes for each, where a solve would take many.
void suggest_users(Model& model, const Goal& goal, const Problem& problem, Result& refusal) {
  const Limits limits = callers_limits(goal.cost.limits, model.units());
  const Admission admission = admit_users(model, limits, model.targets(), start_of_max_min(model, limits));
  refusal.iterations += admission.passes;
  if (admission.refused.empty()) return;
  refusal.served = problem.served;
  for (const Index user : admission.refused) leave_out(refusal.served, problem.users, user);
}

// By how many dB all targets must drop, from the point that proved them out of reach or the limits too low.
double required_backoff_db(Model& model, const Goal& goal, const Point& proof) {
  if (!goal.cost.limits.any()) return proof.refutation.backoff_db;
  constexpr double close_enough = 0.012;  // 0.05 dB
  constexpr double margin_db = 0.04;      // on the very edge, rounding decides whether the limits can be kept
  constexpr Index most_passes = 300;
  const Limits limits = callers_limits(goal.cost.limits, model.units());
  const Allocation most = maximize_least_sinr(model, limits, model.targets(), start_of_max_min(model, limits),
                                              {close_enough, most_passes, {}, false});
  if (!(most.value > 0)) return proof.refutation.backoff_db;
  return std::max(0.0, -10 * std::log10(most.value)) + margin_db;
}

// Where the search is long and the band is wide, a sample of the subcarriers ranks the sets well enough.
NetworkOutcome choose_aps(Instance exact, const MakeModel& make_model, const Problem& problem,
                          const Options& options, const MayServe& may_serve, const Outcome& start) {
  constexpr Index enough_subcarriers = 100;
  const Array rates = to_array(user_rates(problem));
  const Network network = make_network(problem, options.network, may_serve).serving(rates);
  const bool is_uniform =
      exact.model.units().channel.schedule.links == problem.subcarriers * count_positive(rates);
  const Index stride = problem.subcarriers / enough_subcarriers;
  if (stride < 4 || length(network.aps) <= provable_aps || !is_uniform)
    return search_network(exact, exact, network, start, options);
  const SampledProblem sample(problem, stride);
  // It gets no precoder, whose memory the exact model uses as scratch space.
  const std::unique_ptr<Model> model = make_model(sample.problem(), {});
  return search_network(exact, {*model, make_goal(sample.problem(), options, *model)}, network, start,
                        options);
}

// Just inside the edge of reach a solve can be too ill-conditioned to certify. Where trying is cheap, the
// back-off grows until the solve is certified, or else stays as it is.
double certified_backoff_db(const Problem& problem, double backoff_db, const Attempt& attempt) {
  constexpr Index cheap_entries = 20000;  // of the channel
  if (problem.subcarriers * problem.users * problem.antennas > cheap_entries) return backoff_db;
  for (const double extra_db : {0.0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6}) {
    Problem lowered = problem;
    for (double& target : lowered.target_snr) target /= std::pow(10.0, (backoff_db + extra_db) / 10);
    if (attempt(lowered, Purpose::trial).status == Status::converged) return backoff_db + extra_db;
  }
  return backoff_db;
}

}  // namespace

Precoder output(Number* precoder, const Options& options) {
  return precoder ? Precoder{precoder, Precision::full}
                  : Precoder{options.single_precoder, Precision::single};
}

bool serves_nobody(const Problem& problem) {
  return !problem.served.empty() &&
         std::find(problem.served.begin(), problem.served.end(), true) == problem.served.end();
}

Result with_rates(Result result, const Problem& problem) {
  if (result.status == Status::converged || result.status == Status::not_converged)
    result.user_rates = user_rates(problem);
  return result;
}

Goal make_goal(const Problem& problem, const Options& options, Model& model) {
  const Index default_passes = options.method == Method::newton ? 500 : 100000;
  Goal goal{all_indices(problem.antennas), make_cost(problem, model), options.tol,
            options.max_iter > 0 ? options.max_iter : default_passes};
  goal.on_pass = options.on_pass;
  return goal;
}

Result optimise(const MakeModel& make_model, const Problem& problem, const Options& options,
                const MayServe& may_serve, Purpose purpose, Precoder precoder) {
  const std::unique_ptr<Model> owned = make_model(problem, precoder);
  Model& model = *owned;
  const Goal goal = make_goal(problem, options, model);
  const Array initial = options.initial.empty() ? Array() : model.units().own_weights(options.initial);

  Run run(model, goal);
  Outcome outcome = options.method == Method::newton
                        ? solve_by_newton(run, {initial, options.initial_curvature})
                        : solve_by_fixed_point(run, initial);
  NetworkOutcome chosen{std::move(outcome), false};
  if (purpose == Purpose::answer && chosen.outcome.stop == Stop::converged && !options.network.empty())
    chosen = choose_aps({model, goal}, make_model, problem, options, may_serve, chosen.outcome);
  Result result = report(model, goal.antennas, chosen.outcome, precoder);
  result.proven_best = chosen.proven_best && result.status == Status::converged;
  const bool proved = result.status == Status::limits_too_low || result.status == Status::targets_too_high;
  if (purpose == Purpose::answer && proved)
    result.backoff_db = required_backoff_db(model, goal, chosen.outcome.best);
  if (purpose == Purpose::first_trial && proved && goal.cost.limits.any() && model.targets().size() > 1)
    suggest_users(model, goal, problem, result);
  return result;
}

Result serve(const Problem& problem, const Options& options, Precoder precoder, const Indices& columns,
             const Indices& read, const MayServe& may_serve, const Attempt& attempt) {
  const Attempt guarded = [&](const Problem& own, Purpose purpose) {
    Result result = serves_nobody(own)          ? report_idle(own, precoder)
                    : options.minimize_transmit ? attempt(with_ideal_amplifiers(own), purpose)
                                                : attempt(own, purpose);
    if (result.backoff_db > 0) {
      result.backoff_db = certified_backoff_db(own, result.backoff_db, guarded);
      precoder.clear(own.subcarriers * own.users * own.antennas);
    }
    return with_rates(std::move(result), own);
  };
  if (!options.exclude) return guarded(problem, Purpose::answer);
  const Channel channel = view_channel(problem, columns);
  const auto is_silent = [&](Index subcarrier, Index user) {
    return std::all_of(read.begin(), read.end(), [&](Index antenna) {
      return channel.at(subcarrier, user, antenna) == 0.0 || (may_serve && !may_serve(user, antenna));
    });
  };
  return serve_whom_possible(problem, options, is_silent, guarded);
}

}  // namespace cfcore
