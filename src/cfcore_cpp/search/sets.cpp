#include "search/sets.hpp"

#include <utility>

#include "solver/newton.hpp"

namespace cfcore {

SetSearch::SetSearch(Instance exact, Instance sample, const Network& costs, Outcome start,
                     std::function<void()> on_set)
    : network(costs),
      exact_(exact),
      sample_(sample),
      on_set_(std::move(on_set)),
      best_(std::move(start)),
      best_antennas_(positive_entries(best_.best.slopes + best_.best.weights)),
      best_watts_(network_watts(best_.best, *exact.goal.cost.law, costs)),
      passes_(best_.passes) {}

bool SetSearch::take_set() {
  if (is_exhausted()) return false;
  model().interrupt().check();
  if (on_set_) on_set_();
  ++sets_;
  return true;
}

// Any pass may use the precoder's memory as scratch space.
void SetSearch::count_passes(Index passes) {
  passes_ += passes;
  is_written_ = false;
}

Goal SetSearch::goal_on(Indices antennas, double tol, double most_watts) const {
  constexpr Index most_passes = 40;
  return {std::move(antennas), rough_->goal.cost,     tol,
          most_passes,         Deliverable::estimate, most_watts / amplifier_watts(1),
          rough_->goal.on_pass};
}

Choice SetSearch::choice_at(const Iterate& point, Indices antennas) const {
  return {std::move(antennas), point.weights, point.amplitudes(), network_watts(point, law(), network),
          point.duals};
}

bool SetSearch::certify(const Choice& choice) {
  Goal narrowed = exact_.goal;
  narrowed.antennas = positive_entries(choice.weights);
  Run run(exact_.model, narrowed);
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
  Goal narrowed = exact_.goal;
  narrowed.antennas = best_antennas_;
  Outcome outcome = is_written_ ? best_ : Run(exact_.model, narrowed).write_again(best_.best);
  outcome.passes = passes_;
  return outcome;
}

}  // namespace cfcore
