#include "goals/iteration.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {

Array weights_to_fill(const Limits& limits, const Array& weights, const Array& amplitudes, double tol) {
  constexpr double negligible_share = 0.25;  // of `tol`, for all such antennas together
  const Array slopes = (weights > 0).select(amplitudes / weights, 0), ceilings = limits.ceilings();
  const double negligible =
      negligible_share * tol * limits.largest_trace(weights) / static_cast<double>(weights.size());
  Array filled;
  limits.fill(slopes, filled);
  // The same for all antennas of an AP, whose weights must stay equal while only their budget binds.
  Array most = ceilings.square() / negligible;
  for (const Budget& budget : limits.budgets)
    most.segment(budget.first, budget.size) =
        std::min(budget.of(most).maxCoeff(),
                 budget.limit * budget.limit / negligible / static_cast<double>(budget.size));
  Array plain = (slopes > 0).select(filled / slopes, infinity);
  for (const Budget& budget : limits.budgets) {
    const auto follows = budget.of(slopes) > 0 && budget.of(filled) < budget.of(limits.antenna);
    if (follows.any())
      most.segment(budget.first, budget.size) =
          std::min(most[budget.first], follows.select(budget.of(plain), 0).maxCoeff());
  }
  return plain.min(most.derived());
}

void share_budgets_prices(const Limits& limits, const Array& plain, Array& weights) {
  for (const Budget& budget : limits.budgets) {
    if (budget.of(plain).minCoeff() >= (1 - 1e-12) * budget.of(plain).maxCoeff())
      weights.segment(budget.first, budget.size) = budget.of(weights).mean();
  }
}

}  // namespace cfcore
