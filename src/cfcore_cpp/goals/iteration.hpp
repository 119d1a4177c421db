// What the iterations that spend a budget share: their effort, and their steps on the weights. See
// "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "cost/limits.hpp"
#include "models/model.hpp"

namespace cfcore {

struct Effort {
  double tol;
  Index max_passes;
  std::function<void(const Progress&)> on_pass = {};
  // False for a rough max-min, which needs no pass in double precision.
  bool certifies = true;
};

// The weights of a plain step towards the limits, for antennas that cost nothing within them. An antenna
// that stays below its limits would get an ever larger weight, so each ends where its share of the trace is
// negligible beside `tol`.
Array weights_to_fill(const Limits& limits, const Array& weights, const Array& amplitudes, double tol);

// A budget has one price, but long steps would magnify any difference between its antennas' weights. So this
// gives them one weight, unless the `plain` step holds some at limits of their own.
void share_budgets_prices(const Limits& limits, const Array& plain, Array& weights);

}  // namespace cfcore
