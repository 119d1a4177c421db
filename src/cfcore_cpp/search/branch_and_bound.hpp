// Proves which set of whole APs consumes the least. See "The proof" in docs/how-it-works/solver.md.
//
// Removing an AP never lowers the least amplifier power P. So where the APs R must be on and the APs A are
// allowed, every set draws at least   P(A) + sum over l in R of overhead_l + all sleep power.
#pragma once

#include "search/sets.hpp"

namespace cfcore {

class BranchAndBound {
 public:
  // `start` is the amplifiers' optimum on all APs.
  BranchAndBound(SetSearch& search, const Iterate& start);

  // Only sets that beat this choice's APs need be sought.
  void offer(const Choice& choice);
  // Examines one node of the tree, and returns a set that is better than all before it, if it is one.
  std::optional<Choice> step();

  bool is_done() const { return open_.empty(); }
  // Once it is done: no set of whole APs draws fewer watts.
  double lower_bound() const { return least_closed_; }

 private:
  // What is known of the amplifiers' least power on some APs. Nodes that allow the same APs share it.
  struct Relaxation {
    Indices aps;
    Choice best;                 // until the first solve, that of a larger set
    Array guess;                 // the weights for the next pass
    double at_least;             // watts, proved
    double estimate = infinity;  // watts at the best point
    double last_aim = infinity;  // the bound that the last solve was to prove
    bool is_solved = false;      // as far as it can be
    bool is_exact = false;       // and to the tolerance
  };

  struct Node {
    std::shared_ptr<Relaxation> allowed;
    Indices undecided;  // the allowed APs that need not be on
    double overhead;    // of those that must, and all sleep power
  };

  double least_overhead(Index ap) const;
  std::shared_ptr<Relaxation> narrowed(const Relaxation& wider, const Indices& removed) const;
  void refine(Relaxation& relaxation, double aim, bool is_leaf);
  void branch(Node node);
  // Gives up some sets, none of which draws less than `bound` watts.
  void close(double bound) { least_closed_ = std::min(least_closed_, bound); }

  SetSearch& search_;
  Vector<Node> open_;
  double to_beat_ = infinity;       // the watts below which a set is worth finding
  double least_closed_ = infinity;  // the lowest bound of all sets that were given up
};

}  // namespace cfcore
