// Speeds up a fixed-point iteration: ln x moves by  length * ln(plain / x) + momentum * its last move. Each
// weight has its own length, which grows while it keeps its direction, and shrinks when it swings.
#pragma once

#include <algorithm>

#include "linalg/arrays.hpp"

namespace cfcore {

class StepLengths {
  static constexpr double usual_length = 2, shortest = 0.01, longest = 1e4;  // in plain steps
  static constexpr double momentum = 0.4, largest_move = 2;                  // the latter in nepers
  static constexpr double shrink = 0.7, recovery = 1.1;     // on a length that swings, and on a short one
  static constexpr double stuck_share = 0.8, growth = 0.7;  // if a plain step keeps that share
  static constexpr int damping_period = 12;                 // in steps without progress
  static constexpr double least_scale = 0.1;                // after damping

 public:
  // From the weights and where a plain step would take them.
  Array next(const Array& weights, const Array& plain);
  // An iteration that makes no progress probably cycles. Damping shortens all of its later steps.
  static bool needs_damping(Index idle_steps) { return (idle_steps + 1) % damping_period == 0; }
  void damp() { scale_ = std::max(scale_ / 2, least_scale); }

 private:
  double scale_ = 1;
  Array lengths_;
  Array last_plain_, last_move_;  // in the logarithms of the weights
};

}  // namespace cfcore
