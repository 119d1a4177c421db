// What the searches for a set S of APs share: the problem, the count of their effort, and the best answer.
//
//   minimise over S   (the least amplifier power on the antennas of S) + (what the rest of the network draws)
//
// See docs/how-it-works/solver.md.
#pragma once

#include "cost/network.hpp"
#include "solver/run.hpp"

namespace cfcore {

inline constexpr Index no_set_limit = std::numeric_limits<Index>::max();

struct SearchRules {
  // If true, single antennas are switched off to save their circuits, and the proof is over whole APs with
  // all circuits on. If false, each set gets its amplifiers' optimum, and pays for the circuits in use.
  // Every move is then an answer, and is certified at once, so `max_sets` may cut the first descent short
  // too.
  bool chooses_antennas = true;
  double tolerance = 1e-4;  // sets that cannot save more than this share are not examined
  Index max_sets = 0;       // as in Options
  Index default_sets = 0;   // the same where that is 0, but the local search is then always completed
  std::function<void()> on_set = {};
  Array earlier_weights = {};  // of a solution for a like channel, whose APs are tried first
};

// A set of antennas, and the best point found on it.
struct Choice {
  Indices antennas;  // those allowed
  Array weights, amplitudes;
  double watts = infinity;  // of the whole network
  std::shared_ptr<const Duals> duals;
  bool rough = false;  // from first-order steps alone, which switch no antenna off
};

// What the amplifiers and the rest of the network draw at a point.
inline double network_watts(const Iterate& point, const AmplifierLaw& law, const Network& network) {
  return point.certificate.cost * law.watts_per_unit() + network.power(point.amplitudes());
}

// A model and what it is solved for: the exact problem, or that on a sample of its subcarriers.
struct Instance {
  const AmplifierLaw& law() const { return *goal.cost.law; }
  double amplifier_watts(double cost) const { return cost * law().watts_per_unit(); }
  // For a rough solve, which may stop once the amplifiers are known to draw more than `most_watts`.
  Goal goal_on(Indices antennas, double tol, double most_watts = infinity) const;
  Choice choice_at(const Iterate& point, Indices antennas, const Network& network) const {
    return {std::move(antennas), point.weights, point.amplitudes(), network_watts(point, law(), network),
            point.duals};
  }

  Model& model;
  const Goal& goal;
};

class SetSearch {
 public:
  // `start` is the optimum of the amplifiers. If it is not certified, any certified set beats it.
  SetSearch(Instance problem, const Network& costs, const SearchRules& own_rules, Outcome start);

  // Before any other is certified.
  Choice start_choice() const {
    return exact.choice_at(best_.best, positive_entries(best_.best.weights), network);
  }

  // Counts a set of APs that is about to be tried. False, and not counted, once the limit is reached.
  bool take_set();
  Index sets() const { return sets_; }
  void limit_sets(Index most) { most_sets_ = most; }
  bool is_exhausted() const { return sets_ >= most_sets_; }
  void count_passes(Index passes);

  // Solves exactly on the antennas or APs that are on, and keeps the answer if it is the best so far. False
  // if it could not be certified.
  bool certify(const Choice& choice);
  double best_watts() const { return best_watts_; }
  // The best answer, with its precoder written and all passes counted.
  Outcome finish();

  const Instance exact;
  const Network& network;
  const SearchRules& rules;

 private:
  Outcome best_;
  Indices best_antennas_;  // those that its certificate speaks of
  double best_watts_;
  bool is_written_ = true;  // whether the precoder's memory holds the best answer
  Index sets_ = 0, most_sets_ = no_set_limit, passes_;
};

}  // namespace cfcore
