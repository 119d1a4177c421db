#include "search/set_moves.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

constexpr Index newcomers_tried = 4;     // in place of each AP
constexpr double costly_circuit = 0.05;  // of the network's power
constexpr double least_change = 0.15;    // of an AP's amplitude, after which it may have other replacements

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

bool SetMoves::try_without_weakest(Index ap, Index count, Index skipped) {
  const Network::Ap& own = network_.aps[ap];
  const Array own_amplitudes = own.of(amplitudes());
  Indices on = positive_entries(own_amplitudes);
  if (skipped + count > length(on) || own.circuit_power == 0) return false;
  sort_descending(on, -own_amplitudes);
  Array trial = weights();
  for (Index rank = skipped; rank < skipped + count; ++rank) trial[own.first + on[rank]] = 0;
  return try_fewer_antennas(trial);
}

// At each AP the weakest antennas go, more at a time while that pays. Where circuits are costly, each of
// the others is tried too.
void SetMoves::switch_off_antennas() {
  for (bool improved = true; improved;) {
    improved = false;
    for (const Index ap : aps_weakest_first()) {
      for (Index count = 1; count > 0;) {
        const bool saved = try_without_weakest(ap, count);
        count = saved ? 2 * count : count / 2;
        improved = improved || saved;
      }
      const Network::Ap& own = network_.aps[ap];
      for (Index rank = 1; !improved && rank < own.size && own.circuit_power > costly_circuit * watts();
           ++rank)
        improved = try_without_weakest(ap, 1, rank);
    }
  }
}

}  // namespace cfcore
