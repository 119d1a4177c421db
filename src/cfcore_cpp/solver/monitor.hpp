// Watches steps for signs that they have stopped paying.
#pragma once

#include <algorithm>

#include "solver/iterate.hpp"

namespace cfcore {

// Newton's method leaves far less than this share of the distance, unless its Hessian or its precision falls
// short. A rough Hessian may add this many times its error.
inline constexpr double slow_contraction = 0.3, slow_roughness_factor = 3;
inline constexpr double clear_fall = 0.9;  // of the least distance; a smaller fall could go on for ever

inline bool is_slow(const Iterate& from, const Iterate& to, double roughness = 0) {
  return to.distance() > (slow_contraction + slow_roughness_factor * roughness) * from.distance();
}

// The least distance so far, and how many steps ago it last fell clearly.
struct LeastDistance {
  double distance = infinity;
  int steps_since = 0;

  void observe(double next) {
    steps_since = next < clear_fall * distance ? 0 : steps_since + 1;
    distance = std::min(distance, next);
  }
};

class ProgressMonitor {
 public:
  void restart(const Iterate& at) { record_ = {at.distance()}; }

  void observe(const Iterate& from, const Iterate& to) {
    record_.observe(to.distance());
    slow_steps_ += is_slow(from, to);
  }

  // Progress so clear that a step needs no other test.
  bool is_breakthrough(const Iterate& trial) const { return trial.distance() < record_.distance / 2; }
  bool has_stalled() const { return record_.steps_since >= patience; }
  bool needs_exact_hessians() const {
    return slow_steps_ > (record_.distance > nearly_done ? most_rough_steps : most_slow_steps);
  }

 private:
  static constexpr int patience = 30;          // limits may hold the distance up while antennas change sides
  static constexpr int most_slow_steps = 6;    // with a rough Hessian, once nearly done
  static constexpr int most_rough_steps = 3;   // a rough Hessian that suits the channel is slow only at first
  static constexpr double nearly_done = 1e-5;  // even slow steps then cost less than an exact Hessian

  LeastDistance record_;
  int slow_steps_ = 0;
};

}  // namespace cfcore
