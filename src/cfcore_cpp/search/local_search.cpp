#include "search/local_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "search/trial.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

constexpr double least_saving = 1e-4;   // of the network's power, for a move to be taken
constexpr double leaving_share = 1e-6;  // of its weights, that an AP keeps while its replacements are ranked
constexpr double likely_error = 0.01;   // of a choice's watts, before its exact solve
// Simulated annealing.
constexpr Index cooling_steps = 1000;   // from the highest temperature down to zero
constexpr double hottest = 0.1;         // of the network's power for each active AP
constexpr Index random_newcomers = 16;  // the steepest APs, among which one is drawn

}  // namespace

void LocalSearch::move_to(Choice choice) {
  path_.push_back(std::move(choice));
  forget_newcomers();
}

// The slopes once `leaving` has all but gone.
Array LocalSearch::promise_of_aps(Index leaving) {
  const Network& network = search_.network;
  Array weights = current().weights;
  if (leaving != nobody) network.aps[leaving].of(weights) *= leaving_share;
  Goal unlimited = ranking_.goal_on(all_indices(weights.size()), 1);
  unlimited.cost.limits = {};
  Run probe(ranking_.model, std::move(unlimited));
  const Iterate at = probe.measure_guess(weights, current().duals);
  search_.count_passes(at.passes);
  if (!at.valid()) return {};
  const Array typical =
      Array::Constant(weights.size(), at.total_amplitude() / static_cast<double>(count_positive(weights)));
  return network.sum_per_ap((at.slopes / ranking_.law().marginal(typical)).square().square());
}

// Moves to the antennas if the network then draws less than `to_beat`. The loss is in watts, from zero.
LocalSearch::Move LocalSearch::try_antennas(Instance on, Indices antennas, const Array& weights,
                                            double least_overhead, double to_beat) {
  if (!on.model.can_serve(antennas)) return {false, infinity};
  double& estimate = tried_[antennas];
  if (!(estimate < to_beat)) return {false, estimate};
  Trial trial = try_set(search_, on, std::move(antennas), weights, current().duals, least_overhead, to_beat);
  estimate = trial.estimate;
  if (trial.choice.watts >= to_beat) return {false, estimate};
  move_to(std::move(trial.choice));
  // With no antennas to choose, every choice is an answer as it stands.
  if (!search_.rules.chooses_antennas) certify();
  return {true, estimate};
}

std::optional<Choice> LocalSearch::solve_again(Instance on) {
  Run run(on.model, on.goal_on(current().antennas, ranking_tol(on.law())));
  const Outcome outcome = solve_by_newton(run, {current().weights, {}, current().duals});
  search_.count_passes(outcome.passes);
  if (outcome.stop != Stop::converged) return std::nullopt;
  return on.choice_at(outcome.best, current().antennas, search_.network);
}

void LocalSearch::polish() {
  if (!std::exchange(path_.back().rough, false)) return;
  if (std::optional<Choice> choice = solve_again(ranking_); choice && choice->watts < current().watts)
    move_to(std::move(*choice));
}

LocalSearch::Move LocalSearch::try_aps(const Array& weights, Index joining, double allowed_rise) {
  if (!search_.take_set()) return {false, infinity};
  const Network& network = search_.network;
  double least_overhead = network.power(weights);
  if (joining != nobody) {
    // A smooth law keeps all of its antennas on.
    const Network::Ap& ap = network.aps[joining];
    if (!ranking_.law().is_smooth())
      least_overhead -= static_cast<double>(ap.size - 1) * ap.circuit_power;
    else
      least_overhead -= static_cast<double>(ap.switched_off) * ap.circuit_power;
  }
  const double watts = current().watts;
  Move move = try_antennas(ranking_, network.antennas_of(network.aps_on(weights)), weights, least_overhead,
                           watts * (1 - least_saving) + allowed_rise);
  move.loss -= watts;
  return move;
}

bool LocalSearch::try_these_antennas(const Array& weights) {
  return try_antennas(search_.exact, positive_entries(weights), weights, search_.network.power(weights),
                      current().watts * (1 - least_saving))
      .is_taken;
}

void LocalSearch::wander() {
  const auto below = [&](Index count) {
    return static_cast<Index>(random_() % static_cast<std::uint32_t>(count));
  };
  const auto uniform = [&] { return static_cast<double>(1 + below(1000)) / 1000; };
  const Indices on = aps_weakest_first();
  const double temperature = hottest * current().watts / static_cast<double>(length(on)) *
                             (1 - static_cast<double>(steps_++ % cooling_steps) / cooling_steps);
  const double allowed_rise = -temperature * std::log(uniform());
  // Of ten moves, two drop an AP, one adds one, and the others exchange one.
  const Index kind = below(10), leaving = on[below(length(on))];
  // The lower of two draws favours the steepest.
  const Index draw = below(random_newcomers), rank = std::min(draw, below(random_newcomers));
  const Indices& newcomers = newcomers_for(leaving);
  const Index joining = kind < 2 || rank >= length(newcomers) ? nobody : newcomers[rank];
  try_move(kind == 2 && joining != nobody ? Indices() : Indices{leaving}, joining, allowed_rise);
  if (steps_ % cooling_steps == 0) path_.erase(path_.begin(), path_.end() - 1);  // which would only grow
}

// A choice at the very edge of the limits may fail the exact solve, or cost far more there than on a sample.
// The one before it is then tried too.
void LocalSearch::certify() const {
  for (auto choice = path_.rbegin(); choice != path_.rend(); ++choice) {
    if (choice->watts >= search_.best_watts()) return;
    if (search_.certify(*choice) && search_.best_watts() < (1 + likely_error) * choice->watts) return;
  }
}

void LocalSearch::finish() {
  polish();
  const Choice whole_aps = current();
  if (search_.rules.chooses_antennas) {
    // Between an AP's antennas a sample's noise would decide, so this takes all subcarriers.
    if (&ranking_.model != &search_.exact.model) {
      if (std::optional<Choice> exact = solve_again(search_.exact)) move_to(std::move(*exact));
    }
    switch_off_antennas();
  }
  certify();
  path_.clear();
  move_to(whole_aps);
}

}  // namespace cfcore
