// What the iterations that spend a budget share: their passes, and their steps on the weights. See
// "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "cost/limits.hpp"
#include "models/model.hpp"
#include "solver/step_lengths.hpp"

namespace cfcore {

struct Effort {
  double tol;
  Index max_passes;
  std::function<void(const Progress&)> on_pass = {};
  bool certifies = true;  // false for a rough answer, which needs no pass in double precision
};

// The best precoder that an iteration has found within the limits.
struct Allocation {
  Uplink uplink;  // its `sinr` is what the users get, and zero for those who are left out
  Point point;    // as in Beams
  Array amplitudes;
  double value = 0, gap = infinity;
  Stop stop = Stop::out_of_range;  // which it stays if none was found
  Index passes = 0;
};

// Takes passes in single precision for as long as its rounding does not matter.
class BeamPasses {
 public:
  BeamPasses(Model& model, const Effort& effort);

  // `distance` is how far the iteration still is from its goal, relatively.
  Beams measure(const Uplink& uplink, double distance);
  // A value of zero means that the pass gave no precoder.
  void report(const Beams& beams, double value, double gap) const;
  // Whether the latest pass is exact enough to end on.
  bool may_end() const { return precision_.is_full() || !effort_.certifies; }
  Index count() const { return count_; }
  bool exhausted() const { return count_ >= effort_.max_passes; }

 private:
  Model& model_;
  const Effort& effort_;
  PrecisionPolicy precision_;
  Index count_ = 0;
};

// The weights of a plain step towards the limits, for antennas that cost nothing within them. An antenna
// that stays below its limits would get an ever larger weight, so each ends where its share of the trace is
// negligible beside `tol`.
Array weights_to_fill(const Limits& limits, const Array& weights, const Array& amplitudes, double tol);

// A budget has one price, but long steps would magnify any difference between its antennas' weights. So this
// gives them one weight, unless the `plain` step holds some at limits of their own.
void share_budgets_prices(const Limits& limits, const Array& plain, Array& weights);

}  // namespace cfcore
