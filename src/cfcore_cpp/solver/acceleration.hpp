// Speeds up a fixed-point iteration on the weights, for every goal:
//
//   ln x moves by   length * ln(plain / x) + momentum * its last move.
//
// Each weight has its own length, which grows while it keeps its direction, and shrinks when it swings.
// See "First-order steps" in docs/how-it-works/solver.md.
#pragma once

#include <algorithm>

#include "linalg/arrays.hpp"

namespace cfcore {

class Acceleration {
  static constexpr double least_scale = 0.1;  // after damping

 public:
  static constexpr int damping_period = 11;  // steps without progress, after which `damp` is due

  // How bold the steps are. Lengths are in plain steps. A small move is the logarithm of its factor, but a
  // move of 2 is a factor of 9, and one of 4 would be infinite.
  struct Pace {
    double first_length = 1;
    double largest_move = 2;
    double largest_extra = infinity;  // the part of a move that goes beyond the plain step
  };

  Acceleration() = default;
  explicit Acceleration(Pace pace) : pace_(pace) {}

  // The factors by which the weights move, from those of a plain step.
  Array lengthen(const Array& plain_factors);
  // The next weights, from where a plain step would take them. It alone decides which are zero.
  Array next(const Array& weights, const Array& plain);
  // These weights take plain steps for now, and start afresh when they are free again.
  void restart(const Indices& weights);
  void restart() { lengths_ = Array(); }
  // Shortens all later steps, for an iteration that seems to cycle.
  void damp() { scale_ = std::max(scale_ / 2, least_scale); }

 private:
  Pace pace_;
  double scale_ = 1;
  Array lengths_;
  Array last_plain_, last_move_;  // in the logarithms of the weights
};

}  // namespace cfcore
