// Speeds up a fixed-point iteration on the weights, for every goal:
//
//   ln x moves by   length * ln(plain / x) + momentum * its last move.
//
// Each weight has its own length, which grows while it keeps its direction, and shrinks when it swings.
// See "First-order steps" in docs/how-it-works/solver.md.
#pragma once

#include <algorithm>
#include <limits>

#include "linalg/arrays.hpp"

namespace cfcore {

class Acceleration {
  using Singles = Pooled<Eigen::ArrayXf>;
  static constexpr float least_scale = 0.1F;  // after damping

 public:
  static constexpr int damping_period = 11;  // steps without progress, after which `damp` is due

  // How bold the steps are.
  struct Pace {
    float first_length = 1;  // in plain steps
    float largest_extra =
        std::numeric_limits<float>::infinity();  // the logarithm of an extra factor, roughly
  };

  Acceleration() = default;
  explicit Acceleration(Pace pace) : pace_(pace) {}

  // The factors by which the weights go beyond a plain step, from that step's own.
  Array extra_factors(const Array& plain_factors);
  // The next weights, from where a plain step would take them. It alone decides which are zero.
  Array next(const Array& weights, const Array& plain);
  // These weights take plain steps for now, and start afresh when they are free again.
  void restart(const Indices& weights);
  void restart() { lengths_ = Singles(); }
  // Shortens all later steps, for an iteration that seems to cycle.
  void damp() { scale_ = std::max(scale_ / 2, least_scale); }

 private:
  Pace pace_;
  float scale_ = 1;
  Singles lengths_;
  Singles last_plain_, last_move_;  // in the logarithms of the weights
};

}  // namespace cfcore
