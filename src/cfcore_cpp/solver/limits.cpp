#include "solver/limits.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

// An antenna with no limit would keep the certificate from ever proving that the others' are too low.
// 140 dB above the highest limit is as good as none, with as much more as the antenna is weak.
void bound_every_antenna(Limits& limits, Model& model) {
  const Array ceilings = limits.ceilings();
  if (ceilings.maxCoeff() < infinity) return;
  const double highest = (ceilings < infinity).select(ceilings, 0).maxCoeff();
  if (highest == 0) {
    limits = {};
    return;
  }
  Pass pass;
  pass.antennas = all_indices(ceilings.size());
  const Point equal = model.evaluate(Array::Ones(ceilings.size()), pass);
  const double steepest = equal.slopes.maxCoeff();
  const double far_above = 1e7 * std::max(highest, static_cast<double>(model.units().channel.subcarriers));
  for (Index n = 0; n < ceilings.size(); ++n) {
    const double weakness = equal.valid() && equal.slopes[n] > 0 ? steepest / equal.slopes[n] : 1;
    if (ceilings[n] == infinity) limits.antenna[n] = far_above * std::min(weakness, 1e30);
  }
}

}  // namespace

Array Limits::load(const Array& amplitudes) const {
  Array shares = amplitudes / antenna;
  for (const Budget& budget : budgets) {
    const double share = std::sqrt(budget.squared_norm(amplitudes)) / budget.limit;
    for (Index n = budget.first; n < budget.first + budget.size; ++n) shares[n] = std::max(shares[n], share);
  }
  return shares;
}

Array Limits::ceilings() const {
  Array most = antenna;
  for (const Budget& budget : budgets) {
    for (Index n = budget.first; n < budget.first + budget.size; ++n)
      most[n] = std::min(most[n], budget.limit);
  }
  return most;
}

void Limits::fill(const Array& pull, double most_scale, Array& amplitudes) const {
  amplitudes.resize(pull.size());
  const auto fill_range = [&](Index begin, Index end, double scale) {
    scale = std::min(scale, std::numeric_limits<double>::max());  // so that no pull stays no amplitude
    for (Index n = begin; n < end; ++n) amplitudes[n] = std::min(antenna[n], scale * pull[n]);
  };
  fill_range(0, pull.size(), most_scale);
  for (const Budget& budget : budgets) {
    // Each round holds more antennas at their limits, which leaves more of the budget for the others.
    const Index end = budget.first + budget.size;
    double scale = 0;
    while (true) {
      double room = budget.limit * budget.limit, wanted = 0;
      for (Index n = budget.first; n < end; ++n) {
        if (scale * pull[n] >= antenna[n]) {
          room -= antenna[n] * antenna[n];
        } else {
          wanted += pull[n] * pull[n];
        }
      }
      const double next = wanted > 0 ? std::sqrt(std::max(room, 0.0) / wanted) : 0;
      if (!(next > scale) || next == infinity) break;
      scale = next;
    }
    fill_range(budget.first, end, std::min(scale, most_scale));
  }
}

Limits own_limits(const Problem& problem, Model& model) {
  Limits limits;
  if (problem.power_limit.empty() && problem.ap_power_limit.empty()) return limits;
  const Units& units = model.units();
  limits.antenna = Array::Constant(problem.antennas, infinity);
  for (Index n = 0; n < length(problem.power_limit); ++n)
    limits.antenna[n] = units.own_limit(problem.power_limit[n], n);
  const Indices counts = antenna_counts(problem);
  for (Index ap = 0, first = 0; ap < length(problem.ap_power_limit); first += counts[ap++]) {
    const Budget budget{first, counts[ap], units.own_limit(problem.ap_power_limit[ap], first)};
    // Of two constraints that say the same, only one is kept, or their multipliers would be arbitrary.
    if (budget.size == 1) {
      limits.antenna[first] = std::min(limits.antenna[first], budget.limit);
    } else if (budget.limit * budget.limit < budget.squared_norm(limits.antenna)) {
      limits.budgets.push_back(budget);
      for (Index n = first; n < first + budget.size; ++n) {
        if (limits.antenna[n] >= budget.limit) limits.antenna[n] = infinity;
      }
    }
  }
  bound_every_antenna(limits, model);
  return limits;
}

}  // namespace cfcore
