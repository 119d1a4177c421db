// What the searches for a set of APs share: the problem, the count of their effort, and the best answer.
#pragma once

#include "cost/network.hpp"
#include "solver/run.hpp"

namespace cfcore {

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

// A model and what it is solved for.
struct Instance {
  Model& model;
  const Goal& goal;
};

class SetSearch {
 public:
  // `start` is the certified optimum of the amplifiers. Rough solves are those of `sample`, which is the
  // exact problem or a part of its subcarriers. `on_set` may be empty.
  SetSearch(Instance exact, Instance sample, const Network& costs, Outcome start,
            std::function<void()> on_set);

  // For rough solves.
  Model& model() const { return rough_->model; }
  // While it is set, they take all subcarriers, as a proof must.
  void use_all_subcarriers(bool all) { rough_ = all ? &exact_ : &sample_; }

  bool is_sampling() const { return &model() != &exact_.model; }

  // Counts a set of APs that is about to be tried. False, and not counted, once the limit is reached.
  bool take_set();
  Index sets() const { return sets_; }
  void limit_sets(Index most) { most_sets_ = most; }
  bool is_exhausted() const { return sets_ >= most_sets_; }
  void count_passes(Index passes);

  // For a rough solve, which may stop once the amplifiers are known to draw more than `most_watts`.
  Goal goal_on(Indices antennas, double tol, double most_watts = infinity) const;
  const AmplifierLaw& law() const { return *rough_->goal.cost.law; }
  double amplifier_watts(double cost) const { return cost * law().watts_per_unit(); }
  Choice choice_at(const Iterate& point, Indices antennas) const;

  // Solves exactly on the antennas that are on, and keeps the answer if it is the best so far. False if it
  // could not be certified.
  bool certify(const Choice& choice);
  double best_watts() const { return best_watts_; }
  // The best answer, with its precoder written and all passes counted.
  Outcome finish();

  const Network& network;

 private:
  Instance exact_, sample_;
  const Instance* rough_ = &exact_;
  std::function<void()> on_set_;
  Outcome best_;
  Indices best_antennas_;  // those that its certificate speaks of
  double best_watts_;
  bool is_written_ = true;  // whether the precoder's memory holds the best answer
  Index sets_ = 0, most_sets_ = std::numeric_limits<Index>::max(), passes_;
};

}  // namespace cfcore
