// The two kinds of Newton step. Each is a path from the current weights, and a test of a point on it. With H
// the Hessian of the trace and M that of `amplitude_curvature`, they solve
//
//   FreeStep:      minimise (1 - s^2)^T dx + dx^T H dx / 2                over x + dx >= 0
//   LimitedStep:   minimise (f'(t) - s)^T dt + dt^T (M + f''(t)) dt / 2   over t + dt >= 0 within the limits
//
// See "Zero forcing" and "Limits" in docs/how-it-works/solver.md.
#pragma once

#include "solver/curvature.hpp"

namespace cfcore {

// How the slopes s respond to the amplitudes t = x s: ds = -M dt. It is infinite along x, whose scale moves
// no amplitude, so the weights are damped.
Matrix amplitude_curvature(Matrix hessian, const Array& weights, const Array& slopes, double damping,
                           Interrupt& interrupt);

// Both kinds refer to `at` and the curvature, which must outlive them. A share of 1 is the whole step, which
// gives exact zeros.
class FreeStep {
 public:
  FreeStep(const Iterate& at, const Curvature& curvature, Interrupt& interrupt);

  Array weights(double share) const;
  bool accepts(const Iterate& trial, double share) const;

 private:
  const Iterate& at_;
  const Indices& antennas_;
  Array move_;          // of their weights
  double descent_ = 0;  // the objective's derivative along it
};

class LimitedStep {
 public:
  // `damping`, from 0 to 1, shortens the step where amplitudes hardly respond to the weights.
  LimitedStep(const Iterate& at, const Curvature& curvature, const Cost& cost, double damping,
              Interrupt& interrupt);

  Array weights(double share) const;
  bool accepts(const Iterate& trial, double share) const;

 private:
  const Iterate& at_;
  const Indices& antennas_;
  // Of those antennas:
  Array slopes_, amplitudes_, ceilings_;
  Array move_;                            // of the amplitudes
  Array aimed_change_, modelled_change_;  // of the slopes
};

}  // namespace cfcore
