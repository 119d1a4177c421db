#include "search/sets.hpp"

#include <utility>

#include "solver/solve.hpp"

namespace cfcore {

Goal Instance::goal_on(Indices antennas, double tol, double most_watts) const {
  constexpr Index most_passes = 40;
  return {std::move(antennas),
          goal.cost,
          tol,
          most_passes,
          Deliverable::estimate,
          most_watts / amplifier_watts(1),
          goal.on_pass};
}

SetSearch::SetSearch(Instance problem, const Network& costs, const SearchRules& own_rules, Outcome start)
    : exact(problem),
      network(costs),
      rules(own_rules),
      best_(std::move(start)),
      best_antennas_(positive_entries(best_.best.slopes + best_.best.weights)),
      best_watts_(best_.stop == Stop::converged ? network_watts(best_.best, exact.law(), costs) : infinity),
      passes_(best_.passes) {}

bool SetSearch::take_set() {
  if (is_exhausted()) return false;
  exact.model.interrupt().check();
  if (rules.on_set) rules.on_set();
  ++sets_;
  return true;
}

// Any pass may use the precoder's memory as scratch space.
void SetSearch::count_passes(Index passes) {
  passes_ += passes;
  is_written_ = false;
}

bool SetSearch::certify(const Choice& choice) {
  Goal narrowed = exact.goal;
  narrowed.antennas = rules.chooses_antennas ? positive_entries(choice.weights)
                                             : network.antennas_of(network.aps_on(choice.weights));
  Run run(exact.model, narrowed);
  Outcome outcome = solve_by_newton(run, {choice.weights, {}, choice.duals});
  count_passes(outcome.passes);
  if (outcome.stop != Stop::converged) return false;
  if (const double watts = network_watts(outcome.best, *narrowed.cost.law, network); watts < best_watts_) {
    best_ = std::move(outcome);
    best_antennas_ = std::move(narrowed.antennas);
    best_watts_ = watts;
    is_written_ = true;
  }
  return true;
}

Outcome SetSearch::finish() {
  Goal narrowed = exact.goal;
  narrowed.antennas = best_antennas_;
  Outcome outcome = is_written_ ? best_ : Run(exact.model, narrowed).write_again(best_.best);
  outcome.passes = passes_;
  return outcome;
}

}  // namespace cfcore
