// Switches antennas off as they fade, for amplifiers whose first watt is dear. A pass learns nothing of an
// antenna that is off, so now and then all of them go on trial, at a weight too small to matter.
#pragma once

#include "linalg/arrays.hpp"

namespace cfcore {

class AntennaSwitches {
 public:
  // `allowed` is positive for those that may be on. The first pass tries any that are off.
  AntennaSwitches(const Array& allowed, Array& weights);

  // Gives a trial's weight to the allowed antennas that are off, and returns what it has added.
  static Array add_trial_weights(const Array& allowed, Array& weights);

  // Without those that are only on trial.
  Array paid_amplitudes(const Array& amplitudes) const { return (on_trial_ > 0).select(0, amplitudes); }
  void scale(double factor) { on_trial_ *= factor; }  // as the weights have been
  // Whether all that are off have been tried near the end, and found useless.
  bool are_settled(const Array& weights) const;
  // Amends the next pass's weights. `slopes` are over the marginal costs, and `power` is (antennas, users).
  void amend(Array& weights, const Array& slopes, const Matrix& power, double gap_in_tols);

 private:
  bool is_any_off(const Array& weights) const { return (allowed_ > 0 && weights == 0).any(); }

  Array allowed_, on_trial_;
  Array weak_shares_;  // of a user's strongest antenna, below which each may go off
  Index passes_ = 0, last_trial_ = 0;
  double tried_markup_ = 1;  // the highest slope at the last trial
  bool has_tried_ = false;
};

}  // namespace cfcore
