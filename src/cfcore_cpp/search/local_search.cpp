#include "search/local_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "search/trial.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

constexpr Index nobody = -1;

constexpr double least_saving = 1e-4;   // of the network's power, for a move to be taken
constexpr Index newcomers_tried = 4;    // in place of each AP
constexpr double leaving_share = 1e-6;  // of its weights, that an AP keeps while its replacements are ranked
constexpr double least_change = 0.15;   // of an AP's amplitude, after which it may have other replacements
constexpr double likely_error = 0.01;   // of a choice's watts, before its exact solve
// Simulated annealing.
constexpr Index cooling_steps = 1000;   // from the highest temperature down to zero
constexpr double hottest = 0.1;         // of the network's power for each active AP
constexpr Index random_newcomers = 16;  // the steepest APs, among which one is drawn

}  // namespace

void LocalSearch::move_to(Choice choice) {
  path_.push_back(std::move(choice));
  newcomers_.clear();
}

Indices LocalSearch::aps_weakest_first() const {
  Indices aps = indices_where(length(search_.network.aps), [&](Index ap) { return is_on(ap); });
  sort_descending(aps, -search_.network.sum_per_ap(current().amplitudes));
  return aps;
}

// The APs that are off, by their slopes once `leaving` has all but gone, the steepest first.
const Indices& LocalSearch::newcomers_for(Index leaving) {
  if (const auto known = newcomers_.find(leaving); known != newcomers_.end()) return known->second;
  const Network& network = search_.network;
  Indices& aps = newcomers_[leaving] =
      indices_where(length(network.aps), [&](Index ap) { return !is_on(ap); });
  if (length(aps) <= newcomers_tried) return aps;
  Array weights = current().weights;
  if (leaving != nobody) network.aps[leaving].of(weights) *= leaving_share;
  Goal unlimited = ranking_.goal_on(all_indices(weights.size()), 1);
  unlimited.cost.limits = {};
  Run probe(ranking_.model, std::move(unlimited));
  const Iterate at = probe.measure_guess(weights, current().duals);
  search_.count_passes(at.passes);
  if (!at.valid()) return aps = {};
  const Array typical =
      Array::Constant(weights.size(), at.total_amplitude() / static_cast<double>(count_positive(weights)));
  sort_descending(aps, network.sum_per_ap((at.slopes / ranking_.law().marginal(typical)).square().square()));
  return aps;
}

// Moves to the antennas if the network then draws less than `to_beat`.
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

// So that close rivals are compared with the current choice at its best.
void LocalSearch::polish() {
  if (!std::exchange(path_.back().rough, false)) return;
  if (std::optional<Choice> choice = solve_again(ranking_); choice && choice->watts < current().watts)
    move_to(std::move(*choice));
}

LocalSearch::Move LocalSearch::try_move(const Indices& leaving, Index joining, double allowed_rise) {
  if (!search_.take_set()) return {false, infinity};
  const Network& network = search_.network;
  Array weights = current().weights;
  const double typical = weights.sum() / static_cast<double>(length(current().antennas));
  for (const Index ap : leaving) network.aps[ap].of(weights).setZero();
  double least_overhead = network.power(weights);
  if (joining != nobody) {
    const Network::Ap& ap = network.aps[joining];
    // A smooth law keeps all of its antennas on.
    least_overhead += ranking_.law().is_smooth() ? ap.whole_power() : ap.overhead + ap.circuit_power;
    ap.of(weights).setConstant(typical);
  }
  return try_antennas(ranking_, network.antennas_of(network.aps_on(weights)), weights, least_overhead,
                      current().watts * (1 - least_saving) + allowed_rise);
}

void LocalSearch::drop_aps() {
  for (bool improved = true; improved;) {
    improved = false;
    for (const Index ap : aps_weakest_first())
      improved = (is_on(ap) && try_move({ap}, nobody).is_taken) || improved;
  }
  polish();
}

// An AP whose amplitude has hardly moved since the last look has the same neighbours as then.
bool LocalSearch::deserves_a_look(Index ap) {
  const double amplitude = search_.network.aps[ap].of(current().amplitudes).sum();
  if (amplitude == 0 || std::abs(amplitude - looked_at_[ap]) < least_change * looked_at_[ap]) return false;
  looked_at_[ap] = amplitude;
  return true;
}

// Adds an AP, and then tries to replace each one.
bool LocalSearch::exchange_aps() {
  Indices leavers = aps_weakest_first();
  leavers.insert(leavers.begin(), nobody);
  bool improved = false;
  for (const Index leaving : leavers) {
    if (search_.is_exhausted() || (leaving != nobody && !deserves_a_look(leaving))) continue;
    const Indices newcomers = newcomers_for(leaving);
    for (Index rank = 0; rank < std::min(length(newcomers), newcomers_tried); ++rank) {
      const Move move = try_move(leaving == nobody ? Indices() : Indices{leaving}, newcomers[rank]);
      if (move.is_taken) {
        improved = true;
        break;
      }
      if (leaving != nobody) near_misses_[newcomers[rank]][leaving] = move.watts - current().watts;
    }
  }
  return improved;
}

// Tries each newcomer in place of the two APs that it came closest to replacing alone.
bool LocalSearch::merge_aps() {
  for (const auto& [joining, misses] : near_misses_) {
    Indices leavers;
    for (const auto& miss : misses) {
      if (is_on(miss.first)) leavers.push_back(miss.first);
    }
    if (is_on(joining) || leavers.size() < 2) continue;
    std::stable_sort(leavers.begin(), leavers.end(),
                     [&own = misses](Index a, Index b) { return own.at(a) < own.at(b); });
    if (try_move({leavers[0], leavers[1]}, joining).is_taken) return true;
  }
  return false;
}

bool LocalSearch::descend() {
  do drop_aps();
  while (exchange_aps());
  return !search_.is_exhausted();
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

bool LocalSearch::try_without_weakest(Index ap, Index count) {
  const Network::Ap& own = search_.network.aps[ap];
  const Array amplitudes = own.of(current().amplitudes);
  Indices on = positive_entries(amplitudes);
  if (count > length(on) || own.circuit_power == 0) return false;
  sort_descending(on, -amplitudes);
  Array weights = current().weights;
  for (Index rank = 0; rank < count; ++rank) weights[own.first + on[rank]] = 0;
  return try_antennas(search_.exact, positive_entries(weights), weights, search_.network.power(weights),
                      current().watts * (1 - least_saving))
      .is_taken;
}

// A choice at the very edge of the limits may fail the exact solve, or cost far more there than on a sample.
// The one before it is then tried too.
void LocalSearch::certify() const {
  for (auto choice = path_.rbegin(); choice != path_.rend(); ++choice) {
    if (choice->watts >= search_.best_watts()) return;
    if (search_.certify(*choice) && search_.best_watts() < (1 + likely_error) * choice->watts) return;
  }
}

// At each AP the weakest antennas go, more at a time while that pays.
void LocalSearch::switch_off_antennas() {
  // Between an AP's antennas a sample's noise would decide, so this takes all subcarriers.
  if (&ranking_.model != &search_.exact.model) {
    if (std::optional<Choice> exact = solve_again(search_.exact)) move_to(std::move(*exact));
  }
  for (bool improved = true; improved;) {
    improved = false;
    for (const Index ap : aps_weakest_first()) {
      for (Index count = 1; count > 0;) {
        const bool saved = try_without_weakest(ap, count);
        count = saved ? 2 * count : count / 2;
        improved = improved || saved;
      }
    }
  }
}

void LocalSearch::finish() {
  polish();
  const Choice whole_aps = current();
  if (search_.rules.chooses_antennas) switch_off_antennas();
  certify();
  path_.clear();
  move_to(whole_aps);
}

}  // namespace cfcore
