// The one local search over who is on: one or two APs out, one in, or both; an AP's weakest antennas out; and
// for goals that choose rates, the users. Each goal says how a choice is tried. It proves nothing.
// See "The local search" in docs/how-it-works/solver.md.
#pragma once

#include <map>

#include "cost/network.hpp"

namespace cfcore {

class SetMoves {
 public:
  static constexpr Index nobody = -1;

  // Drops APs, the weakest first, for as long as that pays.
  void drop_aps();
  // Drops, adds and exchanges for as long as that pays. False if the sets ran out first.
  bool descend();
  // After a descent, seeks an AP that can replace two. True if it finds one.
  bool merge_aps();

 protected:
  struct Move {
    bool is_taken;
    double loss;  // the least that it is likely to cost, in any unit
  };

  explicit SetMoves(const Network& network) : network_(network) {}
  ~SetMoves() = default;

  // Of the current choice. A subclass calls `forget_newcomers` whenever that changes.
  virtual const Array& weights() const = 0;
  virtual const Array& amplitudes() const = 0;
  virtual Index antennas_in_use() const { return count_positive(weights()); }
  virtual double watts() const = 0;
  virtual bool is_exhausted() const = 0;
  // Each starts from these weights, and makes the move if it pays. The first may use all antennas of their
  // APs.
  virtual Move try_aps(const Array& weights, Index joining, double allowed_loss) = 0;
  virtual bool try_these_antennas(const Array& weights) = 0;
  // Higher for the APs that would better replace `leaving`. Empty if there is no telling.
  virtual Array promise_of_aps(Index leaving) = 0;
  // So that close rivals are compared with the current choice at its best.
  virtual void polish() {}
  // Changes who is served, if that pays.
  virtual bool move_streams() { return false; }

  Move try_move(const Indices& leaving, Index joining, double allowed_loss = 0);
  void switch_off_antennas();
  Indices aps_weakest_first() const;
  // The APs that are off, the most promising first.
  const Indices& newcomers_for(Index leaving);
  void forget_newcomers() { newcomers_.clear(); }

 private:
  bool is_on(Index ap) const { return (network_.aps[ap].of(weights()) > 0).any(); }
  bool deserves_a_look(Index ap);
  bool exchange_aps();
  Indices antennas_weakest_first(const Network::Ap& ap) const;
  bool try_without_weakest(const Network::Ap& ap, Index count);
  bool try_other_antennas(const Network::Ap& ap);

  const Network& network_;
  std::map<Index, Indices> newcomers_;  // by the AP that leaves
  // By the AP that joins and the one that leaves: what their exchange would have lost.
  std::map<Index, std::map<Index, double>> near_misses_;
  std::map<Index, double> looked_at_;  // by AP: its amplitude when a replacement was last sought
};

}  // namespace cfcore
