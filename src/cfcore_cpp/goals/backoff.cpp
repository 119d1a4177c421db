#include "goals/backoff.hpp"

#include <algorithm>
#include <cmath>

#include "goals/max_min.hpp"

namespace cfcore {

std::optional<double> backoff_db(Model& model, const Limits& limits, BackoffAccuracy accuracy) {
  constexpr Index most_passes = 300;
  if (!limits.any()) return std::nullopt;
  const Effort effort{accuracy.gap, most_passes, {}, false};
  const double factor =
      maximize_least_sinr(model, limits, model.targets(), start_of_max_min(model, limits), effort).value;
  if (!(factor > 0)) return std::nullopt;
  return std::max(0.0, -10 * std::log10(factor)) + accuracy.margin_db;
}

}  // namespace cfcore
