// Watches steps for signs that they have stopped paying.
#pragma once

#include <algorithm>

#include "solver/iterate.hpp"

namespace cfcore {

// Newton's method leaves far less than this share of the distance, unless its Hessian or its precision falls
// short. A rough Hessian may add this many times its error.
inline constexpr double slow_contraction = 0.3, slow_roughness_factor = 3;

inline bool is_slow(const Iterate& from, const Iterate& to, double roughness = 0) {
  return to.distance() > (slow_contraction + slow_roughness_factor * roughness) * from.distance();
}

// The test for a stall: how many steps ago the distance last fell clearly below its least.
class StallTest {
 public:
  StallTest() = default;
  explicit StallTest(double distance) : least_(distance) {}

  void observe(double distance) {
    idle_steps_ = distance < clear_fall * least_ ? 0 : idle_steps_ + 1;
    least_ = std::min(least_, distance);
  }

  double least() const { return least_; }
  bool has_stalled(double patience) const { return idle_steps_ >= patience; }
  // Whether another `period` steps have just gone by without progress.
  bool ends_idle_period(int period) const { return idle_steps_ > 0 && idle_steps_ % period == 0; }

 private:
  static constexpr double clear_fall = 0.9;  // a smaller fall could go on for ever

  double least_ = infinity;
  int idle_steps_ = 0;
};

class ProgressMonitor {
 public:
  void restart(const Iterate& at) { stall_ = StallTest(at.distance()); }

  void observe(const Iterate& from, const Iterate& to) {
    stall_.observe(to.distance());
    slow_steps_ += is_slow(from, to);
  }

  // Progress so clear that a step needs no other test.
  bool is_breakthrough(const Iterate& trial) const { return trial.distance() < stall_.least() / 2; }
  bool has_stalled() const { return stall_.has_stalled(patience); }
  bool needs_exact_hessians() const {
    return slow_steps_ > (stall_.least() > nearly_done ? most_rough_steps : most_slow_steps);
  }

 private:
  static constexpr int patience = 30;          // limits may hold the distance up while antennas change sides
  static constexpr int most_slow_steps = 6;    // with a rough Hessian, once nearly done
  static constexpr int most_rough_steps = 3;   // a rough Hessian that suits the channel is slow only at first
  static constexpr double nearly_done = 1e-5;  // even slow steps then cost less than an exact Hessian

  StallTest stall_;
  int slow_steps_ = 0;
};

}  // namespace cfcore
