// The Hessian over a working set of antennas, kept useful between passes by BFGS updates:
//
//   H <- H + y y^T / (y^T d) - H d d^T H / (d^T H d),   for a step d in x that changes the gradient -s^2 by
//   y.
//
// See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include "solver/iterate.hpp"

namespace cfcore {

// The antennas that are on at `weights`, and those that the slopes at `near` suggest may come on.
Indices working_set(const Array& weights, const Iterate& near, const AmplifierLaw& law);

// The relative error at which a Hessian is measured again.
inline constexpr double largest_drift = 0.04;

class Curvature {
 public:
  // Takes the iterate's Hessian.
  explicit Curvature(Iterate& measured);

  // A Hessian can serve the next solve, on a channel that has changed little. What is saved covers the
  // antennas that are on, and does not depend on the scale of the channel or the weights.
  Reals save(const Iterate& at) const;
  static bool is_worth_restoring(const Reals& saved, const Array& weights);
  Curvature(const Reals& saved, const Iterate& at);

  // Follows a step, with the new point's Hessian if it has one.
  void follow(const Iterate& from, Iterate& to);

  const Indices& antennas() const { return antennas_; }
  const Matrix& hessian() const { return hessian_; }
  bool misses_an_antenna(const Iterate& at, const AmplifierLaw& law) const;

  // About the relative error that the Hessian has gathered, now and after a step to `weights`.
  double drift() const { return drift_; }
  double drift_after(const Iterate& from, const Array& weights) const;
  // What it had from the start.
  double roughness() const { return roughness_; }
  double rounding() const { return precision_ == Precision::single ? 1e-6 : 1e-11; }

 private:
  Indices antennas_;
  Matrix hessian_;
  Precision precision_;
  double drift_ = 0, roughness_ = 0;
};

}  // namespace cfcore
