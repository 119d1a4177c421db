// Decides how rough each pass of a run may be. A run starts with every shortcut, and gives them up for good
// as it nears the answer or meets trouble.
#pragma once

#include "models/pass.hpp"
#include "solver/iterate.hpp"

namespace cfcore {

// What a method can tolerate in its next pass.
struct Leeway {
  std::optional<double> expected_distance;  // of the new point, if known; the nearer, the more exact the pass
  // An antenna that is off need not be evaluated if its slope was below this share of its threshold.
  std::optional<double> skip_below;
  std::optional<Index> subcarriers, hessian_subcarriers;  // as in Accuracy
};

class AccuracyPolicy {
  // The error that a quicker formula may leave in the slopes: in double precision a share of `tol`, and in
  // single a multiple of the distance, since that error is a worst case and far above the usual one.
  static constexpr double tol_share = 0.1, pessimism = 100, largest_slope_error = 3e-2;

 public:
  AccuracyPolicy(const Goal& goal, Precision first)
      : precision(first), goal_(goal), rough_hessians_(!goal.cost.limits.any()) {}

  void use_exact_hessians() { rough_hessians_ = false; }
  bool allows_rough_hessians() const { return rough_hessians_; }

  // For a pass that is not expected to be the last.
  Accuracy choose(const Leeway& leeway, Index pass_number) {
    const double distance = leeway.expected_distance.value_or(infinity);
    if (goal_.deliverable == Deliverable::precoder) precision.expect_distance(distance);
    Accuracy accuracy;
    accuracy.precision = precision.current();
    accuracy.slope_error =
        precision.is_full() ? tol_share * goal_.tol : std::min(largest_slope_error, pessimism * distance);
    accuracy.subcarriers = leeway.subcarriers;
    accuracy.hessian_subcarriers = leeway.hessian_subcarriers;
    accuracy.sample_number = pass_number;
    accuracy.rough_hessian = rough_hessians_;
    return accuracy;
  }

  PrecisionPolicy precision;

 private:
  const Goal& goal_;
  bool rough_hessians_;
};

}  // namespace cfcore
