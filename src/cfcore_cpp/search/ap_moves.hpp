// A local search over the APs for goals whose rates follow each choice: APs go off, the weakest first, and
// are exchanged for those that went last, for as long as the goal gains. See "Objectives" in
// docs/how-it-works/solver.md.
#pragma once

#include "cost/network.hpp"

namespace cfcore {

class ApMoves {
 protected:
  static constexpr Index nobody = -1;

  explicit ApMoves(const Network& network) : network_(network) {}
  ~ApMoves() = default;

  // Those that are `off` already may come back in exchanges too.
  void search(Indices off = {});

  // Of the best point so far, with zero for the antennas that are off.
  virtual Array amplitudes() const = 0;
  // Each makes the move if it gains, and says so.
  virtual bool try_move(const Indices& leaving, Index joining) = 0;
  virtual bool try_without_a_user() { return false; }

 private:
  Indices aps_weakest_first() const;
  bool move(const Indices& leaving, Index joining);
  bool drop_one();
  bool exchange_one();

  const Network& network_;
  Indices dropped_;  // the APs that this search has switched off, in that order
};

}  // namespace cfcore
