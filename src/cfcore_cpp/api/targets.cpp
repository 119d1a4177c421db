#include "api/targets.hpp"

#include <algorithm>
#include <cmath>

#include "api/report.hpp"
#include "api/sample.hpp"
#include "goals/infeasible_targets.hpp"
#include "search/network.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

constexpr BackoffAccuracy solve_backoff{0.012, 0.04};  // a gap of 0.05 dB
// On a channel of up to so many entries, a back-off grows by these steps until a solve there is certified.
constexpr Index cheap_entries = 20000;
constexpr double extra_backoffs_db[] = {0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6};
// A long search ranks its sets on about this many subcarriers, if the band has so many times more.
constexpr Index ranking_subcarriers = 100, least_ranking_stride = 4;
constexpr Index default_proof_sets = 5000;  // for up to `provable_aps`; more APs get the local search alone

NetworkOutcome choose_aps(Instance exact, const MakeModel& make_model, const Problem& problem,
                          const MayServe& may_serve, const Outcome& start, const Array& earlier_weights,
                          const Context& context) {
  const Array rates = to_array(user_rates(problem));
  const Network network = make_network(problem, context.options.network, may_serve).serving(rates);
  const bool is_provable = length(network.aps) <= provable_aps;
  SearchRules rules;
  rules.max_sets = context.options.max_sets;
  rules.default_sets = is_provable ? default_proof_sets : 0;
  rules.on_set = context.options.on_set;
  rules.earlier_weights = earlier_weights;
  const bool is_uniform =
      exact.model.units().channel.schedule.links == problem.subcarriers * count_positive(rates);
  const Index stride = problem.subcarriers / ranking_subcarriers;
  if (stride < least_ranking_stride || is_provable || !is_uniform)
    return search_network(exact, exact, network, start, rules);
  const SampledProblem sample(problem, stride);
  // It gets no precoder, whose memory the exact model uses as scratch space.
  const std::unique_ptr<Model> model = make_model(sample.problem(), {});
  return search_network(exact, {*model, make_goal(sample.problem(), *model, context)}, network, start, rules);
}

// Just inside the edge of reach a solve can be too ill-conditioned to certify. Where trying is cheap, the
// back-off grows until the solve is certified, or else stays as it is.
double certified_backoff_db(const Problem& problem, double least_db, const Attempt& attempt) {
  if (problem.subcarriers * problem.users * problem.antennas > cheap_entries) return least_db;
  for (const double extra_db : extra_backoffs_db) {
    Problem lowered = problem;
    for (double& target : lowered.target_snr) target /= std::pow(10.0, (least_db + extra_db) / 10);
    if (attempt(lowered, Purpose::trial).stop == Stop::converged) return least_db + extra_db;
  }
  return least_db;
}

}  // namespace

bool serves_nobody(const Problem& problem) {
  return !problem.served.empty() &&
         std::find(problem.served.begin(), problem.served.end(), true) == problem.served.end();
}

Result with_rates(Result result, const Problem& problem) {
  if (has_precoder(result)) result.user_rates = user_rates(problem);
  return result;
}

Goal make_goal(const Problem& problem, Model& model, const Context& context) {
  Goal goal{all_indices(problem.antennas), make_cost(problem, model), context.options.tol,
            context.max_passes};
  goal.on_pass = context.options.on_pass;
  return goal;
}

Result optimise(const MakeModel& make_model, const Problem& problem, const MayServe& may_serve,
                Purpose purpose, const Context& context) {
  const Options& options = context.options;
  const std::unique_ptr<Model> owned = make_model(problem, context.precoder);
  Model& model = *owned;
  const Goal goal = make_goal(problem, model, context);
  const Array initial = options.initial.empty() ? Array() : model.units().own_weights(options.initial);

  Run run(model, goal);
  NetworkOutcome chosen{solve_by(options.method, run, {initial, options.initial_curvature}), false};
  if (purpose == Purpose::answer && chosen.outcome.stop == Stop::converged && !options.network.empty())
    chosen = choose_aps({model, goal}, make_model, problem, may_serve, chosen.outcome, initial, context);
  Result result = report(model, goal.antennas, chosen.outcome, context.precoder);
  result.proven_best = chosen.proven_best && result.stop == Stop::converged;
  if (purpose == Purpose::answer && is_proved_out_of_reach(result)) {
    const Limits limits = callers_limits(goal.cost.limits, model.units());
    result.backoff_db =
        backoff_db(model, limits, solve_backoff).value_or(chosen.outcome.best.refutation.backoff_db);
  }
  return result;
}

Result serve(const Problem& problem, const ChannelUse& use, const Attempt& attempt, const Screen& screen,
             const Context& context) {
  const Attempt guarded = [&](const Problem& own, Purpose purpose) {
    Result result = serves_nobody(own) ? report_idle(own, context.precoder) : attempt(own, purpose);
    if (result.backoff_db > 0) {
      result.backoff_db = certified_backoff_db(own, result.backoff_db, guarded);
      context.precoder.clear(own.subcarriers * own.users * own.antennas);
    }
    return with_rates(std::move(result), own);
  };
  if (!context.options.exclude) return guarded(problem, Purpose::answer);
  const Channel channel = view_channel(problem, use.columns);
  const auto is_silent = [&](Index subcarrier, Index user) {
    return std::all_of(use.read.begin(), use.read.end(), [&](Index antenna) {
      return channel.at(subcarrier, user, antenna) == 0.0 || (use.may_serve && !use.may_serve(user, antenna));
    });
  };
  return serve_whom_possible(problem, context.options, guarded, {is_silent, screen});
}

}  // namespace cfcore
