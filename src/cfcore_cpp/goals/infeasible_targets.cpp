#include "goals/infeasible_targets.hpp"

#include <cmath>
#include <utility>

#include "goals/max_min.hpp"

namespace cfcore {
namespace {

constexpr double widest_start = 1e3;  // ratio of weights; antennas without a limit would start far higher
constexpr Index backoff_passes = 300;
constexpr double fitting_factor = 1.002;  // on all targets; a solve on the very edge would be slow
constexpr double admission_tol = 2e-3;
constexpr Index admission_passes = 60;  // for one set of users

Uplink start_of_max_min(const Model& model, const Limits& limits) {
  const Array ceilings = limits.ceilings(), weights = ceilings.min(widest_start * ceilings.minCoeff());
  return {weights, model.lone_uplink_powers(weights) * model.targets(), model.targets()};
}

}  // namespace

std::optional<double> backoff_db(Model& model, const Limits& limits, BackoffAccuracy accuracy) {
  if (!limits.any()) return std::nullopt;
  const Effort effort{accuracy.gap, backoff_passes, {}, false};
  const double factor =
      maximize_least_sinr(model, limits, model.targets(), start_of_max_min(model, limits), effort).value;
  if (!(factor > 0)) return std::nullopt;
  return std::max(0.0, -10 * std::log10(factor)) + accuracy.margin_db;
}

Admission admit_users(Model& model, const Limits& limits) {
  const Array targets = model.targets();
  Admission admission;
  Allocation kept;  // the latest set that fits, or until one does, the latest of all
  const auto decide = [&](Uplink from) {
    from.sinr = targets;
    Allocation found = maximize_least_sinr(model, limits, targets, std::move(from),
                                           {admission_tol, admission_passes, {}, false}, fitting_factor);
    admission.passes += found.passes;
    Verdict verdict{found.value >= fitting_factor};
    if (!verdict.fits && found.value > 0 && count_positive(found.uplink.powers) > 1)
      found.uplink.powers.maxCoeff(&verdict.costliest);
    if (verdict.fits || kept.value < fitting_factor) kept = std::move(found);
    return verdict;
  };
  // A user who comes back starts with the share of the uplink power that they left with.
  Array shares = Array::Zero(targets.size());
  admission.left_out =
      users_to_leave_out(decide(start_of_max_min(model, limits)), [&](const Indices& left_out) {
        Uplink from = kept.uplink;
        shares = (from.powers > 0).select(from.powers / from.powers.sum(), shares);
        from.powers = shares * from.powers.sum();
        for (const Index user : left_out) from.powers[user] = 0;
        return decide(std::move(from));
      });
  return admission;
}

}  // namespace cfcore
