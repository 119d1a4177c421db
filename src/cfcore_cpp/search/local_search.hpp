// Improves a choice of APs by small moves: one or two APs out, one in, or both. It proves nothing.
// See "The local search" in docs/how-it-works/choosing-aps.md.
#pragma once

#include <map>
#include <random>

#include "search/sets.hpp"

namespace cfcore {

class LocalSearch {
 public:
  // Sets of APs are compared on the instance `ranking`.
  LocalSearch(SetSearch& search, Instance ranking, Choice start)
      : search_(search), ranking_(ranking), path_{std::move(start)} {}

  const Choice& current() const { return path_.back(); }

  // Drops APs, the weakest first, for as long as that saves power.
  void drop_aps();
  // Drops, adds and exchanges APs for as long as that saves power. False if the sets ran out first.
  bool descend();
  // After a descent, seeks an AP that can replace two. True if it finds one.
  bool merge_aps();
  // One step of simulated annealing: a random move, which is also taken if it costs a little more.
  void wander();
  // Switches off single antennas of the current choice where that pays and the rules allow it, and has the
  // result certified. The current choice stays as it is.
  void finish();
  // Has the current choice certified as it is.
  void certify() const;

 private:
  struct Move {
    bool is_taken;
    double watts;  // that the network is unlikely to beat after it
  };

  bool is_on(Index ap) const { return (search_.network.aps[ap].of(current().weights) > 0).any(); }
  Indices aps_weakest_first() const;
  const Indices& newcomers_for(Index leaving);
  bool deserves_a_look(Index ap);
  bool exchange_aps();
  Move try_move(const Indices& leaving, Index joining, double allowed_rise = 0);
  bool try_without_weakest(Index ap, Index count);
  void switch_off_antennas();
  Move try_antennas(Instance on, Indices antennas, const Array& weights, double least_overhead,
                    double to_beat);
  std::optional<Choice> solve_again(Instance on);
  void polish();
  void move_to(Choice choice);

  SetSearch& search_;
  Instance ranking_;
  Vector<Choice> path_;                 // every choice since the last finish, the current one last
  std::map<Indices, double> tried_;     // for each set of antennas, the watts that it cannot beat
  std::map<Index, Indices> newcomers_;  // by the AP that leaves, for the current choice
  // By the AP that joins and the one that leaves: the watts that their exchange would have added.
  std::map<Index, std::map<Index, double>> near_misses_;
  std::map<Index, double> looked_at_;  // by AP: its amplitude when a replacement was last sought
  std::mt19937 random_;                // its sequence is the same everywhere
  Index steps_ = 0;
};

}  // namespace cfcore
