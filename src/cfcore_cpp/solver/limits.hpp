// The set that the amplitudes must lie in: a limit for each antenna, and a budget for some APs.
#pragma once

#include "models/model.hpp"

namespace cfcore {

struct Budget {
  auto of(const Array& values) const { return values.segment(first, size); }
  double squared_norm(const Array& values) const { return of(values).square().sum(); }

  Index first, size;  // the AP's antennas
  double limit;       // on the norm of their amplitudes
};

struct Limits {
  // Empty if there is no limit of either kind. An entry is infinite only within a budget.
  Array antenna;
  std::vector<Budget> budgets;

  bool any() const { return antenna.size() > 0; }
  // For each antenna, the share that is used of its limit or of its AP's budget, whichever is more.
  Array load(const Array& amplitudes) const;
  // The most that each antenna could have alone.
  Array ceilings() const;
  // min(limit, scale * pull), where each AP takes the largest scale up to `most_scale` that its budget
  // allows. With no bound on the scale, these amplitudes have the largest sum(pull * t).
  void fill(const Array& pull, double most_scale, Array& amplitudes) const;
};

// The problem's limits, in the model's units.
Limits own_limits(const Problem& problem, Model& model);

}  // namespace cfcore
