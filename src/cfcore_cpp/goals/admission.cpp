#include "goals/admission.hpp"

#include <utility>

#include "goals/max_min.hpp"

namespace cfcore {

Admission admit_users(Model& model, const Limits& limits, const Array& targets, Uplink start) {
  constexpr double enough = 1.002;  // a solve on the very edge would be slow
  const Effort effort{2e-3, 60, {}, false};
  Admission admission;
  const auto decide = [&](Uplink from) {
    from.sinr = targets;
    Allocation found = maximize_least_sinr(model, limits, targets, std::move(from), effort, enough);
    admission.passes += found.passes;
    return found;
  };

  Allocation kept = decide(std::move(start));
  Vector<std::pair<Index, double>> left;  // who left, and their share of the powers then
  while (kept.value > 0 && kept.value < enough && count_positive(kept.uplink.powers) > 1) {
    Index costliest = 0;
    kept.uplink.powers.maxCoeff(&costliest);
    left.emplace_back(costliest, kept.uplink.powers[costliest] / kept.uplink.powers.sum());
    kept.uplink.powers[costliest] = 0;
    kept = decide(kept.uplink);
  }
  // The last to leave cannot fit.
  for (auto each = left.rbegin(); each != left.rend(); ++each) {
    if (each != left.rbegin() && kept.value >= enough) {
      Uplink with_user = kept.uplink;
      with_user.powers[each->first] = each->second * with_user.powers.sum();
      if (Allocation found = decide(std::move(with_user)); found.value >= enough) {
        kept = std::move(found);
        continue;
      }
    }
    admission.refused.push_back(each->first);
  }
  return admission;
}

}  // namespace cfcore
