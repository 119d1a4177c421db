#include "solver/stage.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {

bool is_affordable(const Run& run, Index antennas) {
  constexpr double affordable_passes = 12;
  return run.hessian_effort(antennas) <= affordable_passes;
}

void normalise(Iterate& at, const Cost& cost) {
  const double scale = cost.slope_level(at.amplitudes(), at.slopes);
  if (!std::isnormal(scale * scale * scale)) return;
  at.weights *= scale;
  at.slopes /= scale;
  at.hessian /= scale * scale * scale;
  at.slope_terms /= scale * scale;
}

double idle_margin(const Goal& goal) {
  constexpr double idle_tols = 10, least_idle_margin = 1e-6;
  return std::max(idle_tols * goal.tol, least_idle_margin);
}

Indices idle_antennas(const Iterate& at, const Goal& goal) {
  const AmplifierLaw& law = *goal.cost.law;
  if (law.is_smooth()) return {};
  const Array steepness = at.slopes / law.thresholds();
  const double level = goal.cost.limits.any() || !law.is_square_root() ? 1 : steepness.maxCoeff();
  const double idle_below = (1 - idle_margin(goal)) * level;
  return indices_where(steepness.size(),
                       [&](Index n) { return at.weights[n] > 0 && steepness[n] < idle_below; });
}

}  // namespace cfcore
