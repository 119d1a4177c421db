// Anderson acceleration of x <- g(x). The next point is sum_i a_i g(x_i) over recent steps, with the a that
// sums to 1 and minimises |importance * sum_i a_i (g(x_i) - x_i)|.
#pragma once

#include <utility>

#include "linalg/dense.hpp"

namespace cfcore {

class Anderson {
  static constexpr Index memory = 10;    // steps
  static constexpr double ridge = 1e-8;  // on the normal equations, since the steps become nearly parallel

 public:
  void forget() { steps_.clear(); }

  // `image` is g(point).
  Array mix(const Array& point, Array image, const Array& importance, Interrupt& interrupt) {
    if (length(steps_) == memory) steps_.erase(steps_.begin());
    steps_.push_back({image - point, image});
    const Index count = length(steps_) - 1;
    const Array residual = steps_.back().residual * importance;
    Vector<Array> changes;
    Matrix products(count, count);
    Array shares(count);
    for (Index i = 0; i < count; ++i) {
      changes.emplace_back(residual - steps_[i].residual * importance);
      shares[i] = dot(changes[i], residual);
      for (Index j = 0; j <= i; ++j) products(i, j) = products(j, i) = dot(changes[i], changes[j]);
      products(i, i) *= 1 + ridge;
    }
    if (!solve_positive_definite(std::move(products), shares, interrupt)) return image;
    for (Index i = 0; i < count; ++i) image += shares[i] * (steps_[i].image - steps_.back().image);
    return image;
  }

 private:
  struct Step {
    Array residual, image;
  };

  Vector<Step> steps_;
};

}  // namespace cfcore
