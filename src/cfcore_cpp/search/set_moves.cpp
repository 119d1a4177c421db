#include "search/set_moves.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cfcore {
namespace {

constexpr Index newcomers_tried = 4;           // in place of each AP
constexpr double costly_circuit = 0.05;        // of the network's power
constexpr Index most_exchanged_antennas = 16;  // of an AP
constexpr double least_change = 0.15;  // of an AP's amplitude, after which it may have other replacements

}  // namespace

const Indices& SetMoves::newcomers_for(Index leaving) {
  if (const auto known = newcomers_.find(leaving); known != newcomers_.end()) return known->second;
  Indices& aps = newcomers_[leaving] =
      indices_where(length(network_.aps), [&](Index ap) { return !is_on(ap); });
  if (length(aps) <= newcomers_tried) return aps;
  const Array promise = promise_of_aps(leaving);
  if (promise.size() == 0) return aps = {};
  sort_descending(aps, promise);
  return aps;
}

SetMoves::Move SetMoves::try_move(const Indices& leaving, Index joining, double allowed_loss) {
  Array trial = weights();
  const double typical = trial.sum() / static_cast<double>(antennas_in_use());
  for (const Index ap : leaving) network_.aps[ap].of(trial).setZero();
  if (joining != nobody) network_.aps[joining].of(trial).setConstant(typical);
  return try_aps(trial, joining, allowed_loss);
}

Indices SetMoves::aps_weakest_first() const {
  Indices aps = indices_where(length(network_.aps), [&](Index ap) { return is_on(ap); });
  sort_descending(aps, -network_.sum_per_ap(amplitudes()));
  return aps;
}

void SetMoves::drop_aps() {
  for (bool improved = true; improved;) {
    improved = false;
    for (const Index ap : aps_weakest_first())
      improved = (is_on(ap) && try_move({ap}, nobody).is_taken) || improved;
  }
  polish();
}

// An AP whose amplitude has hardly moved since the last look has the same neighbours as then.
bool SetMoves::deserves_a_look(Index ap) {
  const double amplitude = network_.aps[ap].of(amplitudes()).sum();
  if (amplitude == 0 || std::abs(amplitude - looked_at_[ap]) < least_change * looked_at_[ap]) return false;
  looked_at_[ap] = amplitude;
  return true;
}

// Adds an AP, and then tries to replace each one.
bool SetMoves::exchange_aps() {
  Indices leavers = aps_weakest_first();
  leavers.insert(leavers.begin(), nobody);
  bool improved = false;
  for (const Index leaving : leavers) {
    if (is_exhausted() || (leaving != nobody && !deserves_a_look(leaving))) continue;
    const Indices newcomers = newcomers_for(leaving);
    for (Index rank = 0; rank < std::min(length(newcomers), newcomers_tried); ++rank) {
      const Move move = try_move(leaving == nobody ? Indices() : Indices{leaving}, newcomers[rank]);
      if (move.is_taken) {
        improved = true;
        break;
      }
      if (leaving != nobody) near_misses_[newcomers[rank]][leaving] = move.loss;
    }
  }
  return improved;
}

// Tries each newcomer in place of the two APs that it came closest to replacing alone.
bool SetMoves::merge_aps() {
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

bool SetMoves::descend() {
  do drop_aps();
  while (move_streams() || exchange_aps());
  return !is_exhausted();
}

Indices SetMoves::antennas_weakest_first(const Network::Ap& ap) const {
  const Array own = ap.of(amplitudes());
  Indices on = positive_entries(own);
  sort_descending(on, -own);
  for (Index& antenna : on) antenna += ap.first;
  return on;
}

bool SetMoves::try_without_weakest(const Network::Ap& ap, Index count) {
  const Indices on = antennas_weakest_first(ap);
  if (count > length(on) || ap.circuit_power == 0) return false;
  Array trial = weights();
  for (Index rank = 0; rank < count; ++rank) trial[on[rank]] = 0;
  return try_these_antennas(trial);
}

// Each of the others leaves, alone or in exchange for one that is off.
bool SetMoves::try_other_antennas(const Network::Ap& ap) {
  if (ap.circuit_power < costly_circuit * watts() || ap.size > most_exchanged_antennas || ap.switched_off > 0)
    return false;
  const Indices on = antennas_weakest_first(ap);
  const auto try_exchange = [&](Index leaving, Index joining) {
    Array trial = weights();
    const double weight = std::exchange(trial[leaving], 0);
    if (joining != nobody) trial[joining] = weight;
    return try_these_antennas(trial);
  };
  for (Index rank = 1; rank < length(on); ++rank) {
    if (try_exchange(on[rank], nobody)) return true;
  }
  for (Index joining = ap.first; joining < ap.first + ap.size; ++joining) {
    for (Index rank = 0; rank < length(on) && weights()[joining] == 0; ++rank) {
      if (try_exchange(on[rank], joining)) return true;
    }
  }
  return false;
}

// At each AP the weakest antennas go, more at a time while that pays. Where circuits are costly, few antennas
// stay, and their amplitudes say little of which should.
void SetMoves::switch_off_antennas() {
  for (bool improved = true; improved;) {
    improved = false;
    for (const Index number : aps_weakest_first()) {
      const Network::Ap& ap = network_.aps[number];
      for (Index count = 1; count > 0;) {
        const bool saved = try_without_weakest(ap, count);
        count = saved ? 2 * count : count / 2;
        improved = improved || saved;
      }
      improved = improved || try_other_antennas(ap);
    }
  }
}

}  // namespace cfcore
