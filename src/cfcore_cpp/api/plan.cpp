// A plan: cfcore::solve with the trace that statistics predict. See docs/how-it-works/planning.md.
#include "api/functions.hpp"
#include "api/report.hpp"
#include "goals/infeasible_targets.hpp"
#include "search/network.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

// A plan's passes are cheap and exact, so it affords more than a solve on a channel does.
constexpr BackoffAccuracy plan_backoff{0.0046, 0.02};  // a gap of 0.02 dB
constexpr double plan_proof_tolerance = 1e-7;
constexpr Index plan_sets_per_ap = 150;  // beyond `provable_aps`; up to there the proof is completed

SearchRules plan_search_rules(const Options& options, const Network& network) {
  SearchRules rules;
  rules.chooses_antennas = false;
  rules.tolerance = plan_proof_tolerance;
  rules.max_sets = options.max_sets;
  rules.default_sets =
      length(network.aps) <= provable_aps ? no_set_limit : plan_sets_per_ap * length(network.aps);
  return rules;
}

Indices antennas_of(const std::vector<Index>& aps, const Problem& problem) {
  const Indices owners = ap_of_each_antenna(problem);
  return indices_where(problem.antennas, [&](Index n) {
    return aps.empty() || std::binary_search(aps.begin(), aps.end(), owners[n]);
  });
}

// A run seeks its bound only to a small part of the gap. A second search from there finds the rest.
double least_gap(const Iterate& at, const Cost& cost) {
  const Certificate& first = at.certificate;
  const double bound =
      cost.lower_bound(at.amplitudes(), {at.slopes, at.bound(), at.quality.error}, first.lower_bound).value;
  return std::max(0.0, 1 - std::max(bound, first.lower_bound) / first.cost) + at.quality.noise();
}

// The weights get the scale at which each is its antenna's amplitude over its marginal cost in watts.
Result report_plan(const Outcome& outcome, const Goal& goal, const Units& units) {
  const Cost& cost = goal.cost;
  const Iterate& best = outcome.best;
  Result result;
  result.stop = outcome.stop;
  result.iterations = outcome.passes;
  if (!has_precoder(result)) return result;
  const double scale =
      cost.slope_level(best.amplitudes(), best.slopes) * units.amplitude_unit() / cost.law->watts_per_unit();
  result.antenna_power = units.antenna_power(best.amplitudes());
  result.weights = units.caller_weights((to_array(result.antenna_power) > 0).select(best.weights * scale, 0));
  result.gap = outcome.stop == Stop::converged ? best.certificate.gap : least_gap(best, cost);
  if (result.gap <= goal.tol && best.certificate.excess <= largest_excess) result.stop = Stop::converged;
  if (!std::isnormal(to_array(result.antenna_power).sum())) result.stop = Stop::out_of_range;
  return result;
}

}  // namespace

Result plan(const Problem& problem, const Planning& planning, const Context& context) {
  const Options& options = context.options;
  StatisticsModel model(problem, planning.statistics, options.tol, context.interrupt);
  const Indices antennas = antennas_of(planning.aps, problem);
  if (!model.can_serve(antennas)) {
    Result refusal;
    refusal.stop = Stop::infeasible;
    return refusal;
  }
  Goal goal = make_goal(problem, model, context);
  goal.antennas = antennas;
  goal.wants_exact_weights = true;
  Run run(model, goal);
  NetworkOutcome chosen{solve_by(options.method, run, {}), false};
  if (!options.network.empty() && chosen.outcome.best.valid() && chosen.outcome.stop != Stop::infeasible) {
    const Network network = make_network(problem, options.network, {}).serving(to_array(planning.user_rates));
    const Instance instance{model, goal};
    chosen = search_network(instance, instance, network, chosen.outcome, plan_search_rules(options, network));
  }
  Result result = report_plan(chosen.outcome, goal, model.units());
  result.proven_best = chosen.proven_best;
  if (result.stop != Stop::infeasible) return result;
  // The powers that were last tried fit the limits once they are scaled down. Max-min finds better ones.
  result.backoff_db = 20 * std::log10(1 + chosen.outcome.best.certificate.excess) + plan_backoff.margin_db;
  if (planning.aps.empty())
    result.backoff_db = backoff_db(model, callers_limits(goal.cost.limits, model.units()), plan_backoff)
                            .value_or(result.backoff_db);
  return result;
}

}  // namespace cfcore
