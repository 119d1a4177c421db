// The local search of set_moves.hpp for fixed targets, where a convex problem gives the watts of each choice.
#pragma once

#include <map>
#include <random>

#include "search/set_moves.hpp"
#include "search/sets.hpp"

namespace cfcore {

class LocalSearch final : public SetMoves {
 public:
  // Sets of APs are compared on the instance `ranking`.
  LocalSearch(SetSearch& search, Instance ranking, Choice start)
      : SetMoves(search.network), search_(search), ranking_(ranking), path_{std::move(start)} {}

  const Choice& current() const { return path_.back(); }

  // Moves to the APs that have weights, if that pays.
  void try_earlier(const Array& weights) { try_aps(weights, nobody, 0); }
  // One step of simulated annealing: a random move, which is also taken if it costs a little more.
  void wander();
  // Switches off single antennas of the current choice where that pays and the rules allow it, and has the
  // result certified. The current choice stays as it is.
  void finish();
  // Has the current choice certified as it is.
  void certify() const;

 private:
  const Array& weights() const override { return current().weights; }
  const Array& amplitudes() const override { return current().amplitudes; }
  Index antennas_in_use() const override { return length(current().antennas); }
  double watts() const override { return current().watts; }
  bool is_exhausted() const override { return search_.is_exhausted(); }
  Move try_aps(const Array& weights, Index joining, double allowed_rise) override;
  bool try_these_antennas(const Array& weights) override;
  Array promise_of_aps(Index leaving) override;
  void polish() override;

  Move try_antennas(Instance on, Indices antennas, const Array& weights, double least_overhead,
                    double to_beat);
  std::optional<Choice> solve_again(Instance on);
  void move_to(Choice choice);

  SetSearch& search_;
  Instance ranking_;
  Vector<Choice> path_;              // every choice since the last finish, the current one last
  std::map<Indices, double> tried_;  // for each set of antennas, the watts that it cannot beat
  std::mt19937 random_;              // its sequence is the same everywhere
  Index steps_ = 0;
};

}  // namespace cfcore
