// A multiplicative step never reaches zero, so first-order steps switch off the antennas that are on their
// way there.
#pragma once

#include "solver/iterate.hpp"

namespace cfcore {

class FadingAntennas {
 public:
  // After a step that put the targets out of reach. Only antennas that have all but gone then go off.
  void keep_weak() { keeps_weak_ = true; }

  // The same once limits hold much of the power. The level of the slopes is then far from settled, and may
  // yet call for any antenna.
  void watch_limits(const Iterate& at, const Limits& limits) {
    constexpr double nearly_held = 0.9;  // a load
    constexpr double much = 0.25;        // of the sum of all amplitudes
    if (keeps_weak_ || !limits.any()) return;
    const Array amplitudes = at.amplitudes();
    keeps_weak_ =
        (limits.load(amplitudes) > nearly_held).select(amplitudes, 0).sum() > much * amplitudes.sum();
  }

  // `gains` are the factors of the plain step. As more steps are taken, a smaller fall is telling.
  void switch_off(Array& weights, const Array& gains, int steps_taken) const {
    constexpr int first_step = 2;
    constexpr double weak_share = 0.04, faded_share = 1e-8;  // of the largest weight
    constexpr double telling_fall = 0.9;                     // over the steps taken
    if (steps_taken < first_step) return;
    const double largest = weights.maxCoeff(), weak = keeps_weak_ ? 0 : weak_share * largest;
    const double falling = 1 - telling_fall / steps_taken;
    for (Index n = 0; n < weights.size(); ++n) {
      const double gain = gains[n], weight = weights[n];
      const bool is_weak = (gain < falling) & (weight < weak);
      const bool has_faded = (gain < 1) & (weight < faded_share * largest);
      weights[n] *= !(is_weak | has_faded);
    }
  }

 private:
  bool keeps_weak_ = false;
};

}  // namespace cfcore
