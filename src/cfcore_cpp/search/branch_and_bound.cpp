#include "search/branch_and_bound.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "solver/solve.hpp"
#include "solver/weight_steps.hpp"

namespace cfcore {
namespace {

// Of the search's tolerance: the gap of a node's solve, and what a set must save to be sought. The rest is
// kept for the difference between that solve and the exact one.
constexpr double gap_share = 0.1, saving_share = 0.5;
// Where a bound takes more first-order passes, branching is quicker. Only a leaf is solved to the end.
constexpr Index first_order_passes = 3, most_leaf_passes = 200;

Indices without(const Indices& all, const Indices& removed) {
  Indices rest;
  std::set_difference(all.begin(), all.end(), removed.begin(), removed.end(), std::back_inserter(rest));
  return rest;
}

}  // namespace

BranchAndBound::BranchAndBound(SetSearch& search, const Iterate& start) : search_(search) {
  const Indices aps = all_indices(length(search.network.aps));
  Relaxation root{aps, search.exact.choice_at(start, {}, search.network), start.weights,
                  search.exact.amplifier_watts(start.proved_bound())};
  root.estimate = search.exact.amplifier_watts(start.certificate.cost);
  root.is_solved = true;
  root.is_exact = search.best_watts() < infinity;
  open_.push_back({make_pooled<Relaxation>(root), aps, search.network.sleep_power});
  offer(root.best);
}

// The least that the proof counts for an AP that is on, besides its amplifiers. See SearchRules.
double BranchAndBound::least_overhead(Index ap) const {
  const Network::Ap& own = search_.network.aps[ap];
  return search_.rules.chooses_antennas ? own.whole_power() : own.overhead + own.circuit_power;
}

void BranchAndBound::offer(const Choice& choice) {
  const Network& network = search_.network;
  double watts = choice.watts;
  if (search_.rules.chooses_antennas) {  // the proof then counts the circuits of idle antennas too
    watts += network.sleep_power - network.power(choice.amplitudes);
    for (const Index ap : network.aps_on(choice.amplitudes)) watts += network.aps[ap].whole_power();
  }
  // A rough solve may have passed its limits a little, so only a certified answer can lower it that far.
  to_beat_ = std::min(to_beat_,
                      std::max(watts, search_.best_watts()) * (1 - saving_share * search_.rules.tolerance));
}

std::shared_ptr<BranchAndBound::Relaxation> BranchAndBound::narrowed(const Relaxation& wider,
                                                                     const Indices& removed) const {
  Relaxation own{without(wider.aps, removed), wider.best, wider.guess, wider.at_least};
  for (const Index ap : removed) search_.network.aps[ap].of(own.guess).setZero();
  own.best.antennas = search_.network.antennas_of(own.aps);
  if (!search_.exact.model.can_serve(own.best.antennas)) own.at_least = infinity;
  return make_pooled<Relaxation>(std::move(own));
}

// Tries to prove that the amplifiers draw at least `aim` watts.
void BranchAndBound::refine(Relaxation& relaxation, double aim, bool is_leaf) {
  const Instance& exact = search_.exact;
  Goal goal = exact.goal_on(relaxation.best.antennas, gap_share * search_.rules.tolerance, aim);
  goal.deliverable = Deliverable::bound;
  goal.max_passes = most_leaf_passes;
  // Where the circuits of the antennas that are on count, a leaf must find which these are.
  const bool counts_circuits = !search_.rules.chooses_antennas;
  goal.wants_exact_weights = counts_circuits;
  Run run(exact.model, goal);
  Iterate at = run.measure_guess(relaxation.guess, relaxation.best.duals);
  if (!at.valid()) at = run.measure_equal_weights();
  WeightSteps steps(exact.model.interrupt());
  const auto is_open = [&] { return !run.must_stop(at) && !run.meets_goal(at); };
  for (Index pass = 1; pass < first_order_passes && is_open() && at.certificate.cost > goal.cutoff; ++pass) {
    Request request;
    request.previous = &at;
    Iterate next = run.measure(steps.next(at, goal.cost), request);
    if (!next.valid() && !run.exhausted()) next = run.measure(steps.retreat(), request);
    if (!next.valid()) break;
    at = std::move(next);
  }
  const bool goes_on = is_leaf && (is_open() || (counts_circuits && run.meets_goal(at)));
  const Outcome outcome = goes_on ? solve_by_newton_from(run, std::move(at)) : run.finish(at);
  search_.count_passes(outcome.passes);
  relaxation.last_aim = aim;
  relaxation.is_exact = outcome.stop == Stop::converged;
  relaxation.is_solved = is_leaf || (relaxation.is_exact && !counts_circuits);

  // Dependent users count as infeasible here, as they do in a solve.
  if (outcome.stop == Stop::infeasible || outcome.best.broken_subcarrier >= 0) {
    relaxation.at_least = infinity;
  } else if (outcome.best.valid()) {
    relaxation.at_least = std::max(relaxation.at_least, exact.amplifier_watts(run.proved_bound()));
    relaxation.estimate = exact.amplifier_watts(outcome.best.certificate.cost);
    relaxation.best = exact.choice_at(outcome.best, goal.antennas, search_.network);
    relaxation.guess = WeightSteps(exact.model.interrupt()).next(outcome.best, goal.cost);
  }
}

// The AP of greatest amplitude is the likeliest to be needed, so the search has it on first.
void BranchAndBound::branch(Node node) {
  const Array amplitudes = pick(search_.network.sum_per_ap(node.allowed->best.amplitudes), node.undecided);
  const Index ap =
      node.undecided[std::max_element(amplitudes.begin(), amplitudes.end()) - amplitudes.begin()];
  node.undecided = without(node.undecided, {ap});
  open_.push_back({narrowed(*node.allowed, {ap}), node.undecided, node.overhead});
  node.overhead += least_overhead(ap);
  open_.push_back(std::move(node));
}

std::optional<Choice> BranchAndBound::step() {
  Node node = std::move(open_.back());
  open_.pop_back();
  Relaxation& relaxation = *node.allowed;
  const double room = to_beat_ - node.overhead;  // for the amplifiers, and further APs
  if (relaxation.at_least >= room) {
    close(relaxation.at_least + node.overhead);
    return std::nullopt;
  }

  // An AP for whose overhead there is no room must be off.
  Indices too_costly;
  double cheapest = infinity;
  for (const Index ap : node.undecided) {
    const double overhead = least_overhead(ap);
    cheapest = std::min(cheapest, overhead);
    if (relaxation.at_least + overhead < room) continue;
    too_costly.push_back(ap);
    close(relaxation.at_least + overhead + node.overhead);
  }
  if (!too_costly.empty()) {
    open_.push_back({narrowed(relaxation, too_costly), without(node.undecided, too_costly), node.overhead});
    return std::nullopt;
  }

  // A better bound is worth its passes if it could close the node, or at least rule out any further AP.
  const bool is_leaf = node.undecided.empty();
  const double aim =
      is_leaf || (relaxation.estimate > room && room < relaxation.last_aim) ? room : room - cheapest;
  if (!relaxation.is_solved && (is_leaf || (relaxation.estimate > aim && aim < relaxation.last_aim))) {
    // Without a set to spend, the node stays open.
    if (relaxation.last_aim < infinity || search_.take_set()) refine(relaxation, aim, is_leaf);
    open_.push_back(std::move(node));
  } else if (!is_leaf) {
    branch(std::move(node));
  } else {
    // A leaf whose solve was flagged closes below what it was to prove, and so leaves the choice unproved.
    const bool knows_circuits = !search_.rules.chooses_antennas && relaxation.is_exact;
    const double overhead =
        knows_circuits ? search_.network.power(relaxation.best.amplitudes) : node.overhead;
    close(relaxation.at_least + overhead);
    if (relaxation.estimate + overhead < to_beat_) return relaxation.best;
  }
  return std::nullopt;
}

}  // namespace cfcore
