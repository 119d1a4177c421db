// What one pass proves, from the bound on sum(slopes * t) that holds for every precoder.
#pragma once

#include "solver/limits.hpp"

namespace cfcore {

// In amplitude. It keeps the excess in power, with its rounding, under 1e-9.
inline constexpr double largest_excess = 2.5e-10;

enum class Objective {
  amplitudes,  // sum(t), which amplifiers consume
  squares,     // sum(t^2), which they radiate
};

struct Certificate {
  double cost = infinity;
  double lower_bound = 0;  // on the cost; infinite where the limits are proved too low
  double gap = infinity;   // with the pass's rounding error
  double excess = 0;       // the highest load less 1, or 0 within the limits

  bool infeasible() const { return lower_bound == infinity; }
  // One number for progress, which is also defined outside the limits.
  double distance() const { return std::max(gap, excess); }
};

Certificate certify(const Point& point, const Limits& limits, Objective objective = Objective::amplitudes);

}  // namespace cfcore
