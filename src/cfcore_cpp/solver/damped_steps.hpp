// Steps on the weights x for an ascent whose problem is not convex. There the precoder can swing about a
// local optimum as its prices do, for ever. Each time that this is seen, all steps are damped further. See
// "The weights" in docs/how-it-works/rates.md.
#pragma once

#include "solver/acceleration.hpp"
#include "solver/monitor.hpp"

namespace cfcore {

class DampedSteps {
 public:
  explicit DampedSteps(double tol) : tol_(tol) {}

  // After each pass. The value is one that should rise.
  void observe(double value, double gap);
  // From the weights and where a plain step would take them.
  Array next(const Array& weights, const Array& plain);

  // The shares of their usual steps that the powers and the directions should take.
  double power_share() const;
  double direction_share() const;
  bool is_damped() const { return dampings_ > 0; }
  bool has_stalled() const;

 private:
  double tol_;
  Acceleration acceleration_;
  Array last_step_;  // a plain one, in the logarithms of the weights
  int dampings_ = 0;

  int passes_ = 0, passes_since_rise_ = 0;
  double last_value_ = 0, highest_value_ = 0;
  StallTest gaps_;
  double rises_ = 0, falls_ = 0, earlier_gap_ = infinity;  // within this period, and the least before it
};

}  // namespace cfcore
