#include "cost/cost.hpp"

#include <cmath>
#include <utility>

namespace cfcore {
namespace {

// Of the search for the best multiplier a.
constexpr int most_multiplier_steps = 60;
constexpr double multiplier_step_growth = 4;  // until the peak is bracketed
constexpr double multiplier_accuracy = 1e-2;  // of the bound's distance from the cost at hand
constexpr double roughest_bound = 1e-2;       // relative, that a point beyond its limits may settle for
// The multiplier may pass cost / bound by this factor, or by more while the rounding that it magnifies is
// small.
constexpr double safe_multiplier = 4, largest_magnified_error = 1e-3;

// Whether no amplitudes within the limits reach the cut, even with rounding and the allowed excess.
bool is_out_of_reach(const Cut& cut, const Limits& limits) {
  Array amplitudes;
  limits.fill(cut.slopes, amplitudes);
  return cut.bound - dot(cut.slopes, amplitudes) >
         (worst_case_errors * cut.error + largest_excess) * cut.bound;
}

// The least cost within the limits that the cut allows. Every multiplier of the cut gives a lower bound on
// it, which is concave in the multiplier. A search from `guess` and the amplitudes at hand finds the best, to
// a small part of its distance from the cost at hand, or one that is `enough`.
DualBound best_dual_bound(const AmplifierLaw& law, const Limits& limits, const Cut& cut, double guess,
                          Array amplitudes, double cost_at_hand, double enough) {
  struct Tangent {
    double multiplier, value, slope;
  };
  Array pull;
  DualBound best;
  const auto tangent = [&](double multiplier) {
    pull = multiplier * cut.slopes;
    const double value = multiplier * cut.bound - law.conjugate(pull, limits, amplitudes);
    if (value > best.value) best = {value, multiplier};
    return Tangent{multiplier, value, cut.bound - dot(cut.slopes, amplitudes)};
  };
  const double largest =
      cost_at_hand / cut.bound * std::max(safe_multiplier, largest_magnified_error / cut.error);
  Tangent near = tangent(std::min(guess, largest)), far = near;
  if (best.value >= enough) return best;
  const bool rises = near.slope > 0;
  // If the bound were a parabola that reaches the cost at hand, this step would end on its peak.
  double step = std::min(2 * std::abs((cost_at_hand - near.value) / near.slope) / near.multiplier, 1.0);
  for (int steps = 0; (far.slope > 0) == rises; ++steps, step = multiplier_step_growth * step + 1e-15) {
    if (steps == most_multiplier_steps || (rises && far.multiplier >= largest)) return best;
    const double next = rises ? std::min(far.multiplier * (1 + step), largest) : far.multiplier / (1 + step);
    near = std::exchange(far, tangent(next));
  }
  Tangent low = rises ? near : far, high = rises ? far : near;
  // The bound stays below the point where the two tangents meet.
  for (int steps = 0; steps < most_multiplier_steps; ++steps) {
    const double width = high.multiplier - low.multiplier;
    const double meeting = (high.value - low.value - high.slope * width) / (low.slope - high.slope);
    if (best.value >= enough ||
        !(low.value + low.slope * meeting - best.value >
          multiplier_accuracy * std::abs(cost_at_hand - best.value) + 1e-15 * best.value))
      break;
    const Tangent next = tangent(low.multiplier + std::clamp(meeting, 1e-3 * width, 0.999 * width));
    (next.slope <= 0 ? high : low) = next;
  }
  return best;
}

}  // namespace

double Cost::slope_level(const Array& amplitudes, const Array& slopes) const {
  const Array marginal = law->marginal(amplitudes);
  const Array free = limits.any() ? (limits.load(amplitudes) < held_load).select(amplitudes, 0) : amplitudes;
  if (free.sum() > 0) return dot(free, slopes) / dot(free, marginal);
  return (amplitudes > 0).select(slopes / marginal, infinity).minCoeff();
}

DualBound Cost::lower_bound(const Array& amplitudes, const Cut& cut, double cost_at_hand,
                            double enough) const {
  const auto search = [&](const Limits& within) {
    return best_dual_bound(*law, within, cut, 1 / slope_level(amplitudes, cut.slopes), amplitudes,
                           cost_at_hand, enough);
  };
  if (limits.any()) return is_out_of_reach(cut, limits) ? DualBound{infinity} : search(limits);
  if (const std::optional<double> least = law->minimum(cut.slopes, cut.bound)) return {*least};
  // No antenna needs more than reaches the cut alone, and that keeps the conjugate finite.
  return {search({cut.bound / cut.slopes, {}}).value};
}

Certificate Cost::certify(const Array& amplitudes, const Cut& cut, double allowed_excess) const {
  Certificate certificate;
  certificate.cost = law->value(amplitudes);
  if (limits.any()) certificate.excess = std::max(0.0, limits.load(amplitudes).maxCoeff() - 1);
  // Under other laws the best bound costs more than a pass, and says nothing new while the excess is the
  // larger.
  const bool may_be_rough = !law->is_square_root() && certificate.excess > allowed_excess;
  const double enough =
      may_be_rough ? certificate.cost * (1 - std::min(certificate.excess, roughest_bound)) : infinity;
  const DualBound dual = lower_bound(amplitudes, cut, certificate.cost, enough);
  certificate.lower_bound = dual.value;
  // The cut's bound grows with the root of the noise.
  certificate.watts_by_log_noise = dual.multiplier * cut.bound / 2 * law->watts_per_unit();
  certificate.gap = std::abs(1 - certificate.lower_bound / certificate.cost);
  return certificate;
}

}  // namespace cfcore
