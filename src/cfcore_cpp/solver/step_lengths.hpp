#pragma once

#include <algorithm>

#include "linalg/arrays.hpp"

namespace cfcore {

// Lengthens the steps of weights that keep their direction, and shortens those of weights that swing.
class StepLengths {
 public:
  // From the weights and where a plain step would take them.
  Array next(const Array& weights, const Array& plain);
  // Shortens all later steps, for an iteration that makes no progress and probably cycles.
  void damp() { scale_ = std::max(scale_ / 2, 0.1); }

 private:
  double scale_ = 1;
  Array lengths_;
  Array last_plain_, last_move_;  // in the logarithms of the weights
};

}  // namespace cfcore
