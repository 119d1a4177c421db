// The steps on the weights that need no Hessian, for every model, amplifier law and kind of limit. All are
// forms of the paper's fixed point, x <- t / f'(t), which under its square-root law is x <- x s. See
// "First-order steps" in docs/how-it-works/solver.md.
#pragma once

#include "linalg/anderson.hpp"
#include "solver/acceleration.hpp"
#include "solver/iterate.hpp"

namespace cfcore {

// The fixed point's own step. It keeps the limits if the slopes stay as they are, and an antenna that is off
// comes back if its slope asks for that.
Array plain_step(const Iterate& at, const Cost& cost);

// Longer steps in the same direction. They usually gain more, but may raise the cost.
class WeightSteps {
 public:
  explicit WeightSteps(Interrupt& interrupt);

  Array next(const Iterate& at, const Cost& cost, bool may_revive = true);
  // After a step that failed: the plain one in its place.
  Array retreat();
  void damp() { acceleration_.damp(); }

  // Of the last step: the factor by which the plain one multiplies each amplitude, at the present slopes.
  const Array& gains() const { return gains_; }
  // The mean size of their logarithms, under a smooth law.
  double size() const { return size_; }

 private:
  Array mix(const Iterate& at);

  Interrupt& interrupt_;
  Acceleration acceleration_;
  Anderson anderson_;
  Array plain_, gains_;
  double size_ = 1;
  bool is_first_ = true;
};

}  // namespace cfcore
