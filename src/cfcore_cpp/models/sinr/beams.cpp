// The SINR model's passes at given uplink powers, for goals that choose the powers themselves.
#include <algorithm>
#include <cmath>
#include <utility>

#include "models/sinr/powers.hpp"

namespace cfcore {

Array Sinr::normalised_uplink(const Array& uplink_power) const {
  return uplink_power * demands_.samples * caller_noise_ * (units_.averaging * units_.averaging);
}

Array Sinr::lone_uplink_powers(const Array& weights) const {
  const double unit = units_.amplitude_unit();
  const Array gains = times(gain_, weights);
  return (gains > 0).select(demands_.samples * demands_.noise * (unit * unit) / gains, 0);
}

Point Sinr::point_of(const Uplink& uplink) const {
  // The solver's weights are centred on 1, which leaves single precision the most room.
  const double highest = uplink.weights.maxCoeff(), unit = units_.amplitude_unit();
  const double middle =
      std::sqrt(highest) * std::sqrt(pick(uplink.weights, positive_entries(uplink.weights)).minCoeff());
  const auto powers = make_pooled<Powers>();
  powers->weights = uplink.weights / middle;
  // A user who is left out keeps an uplink power that is too small to matter.
  powers->uplink = (uplink.powers > 0 && lone_uplink_powers(uplink.weights) > 0)
                       .select(uplink.powers * (middle / unit / unit) / (demands_.samples * demands_.noise),
                               1e-12 * middle / highest);
  Point point;
  point.weights = powers->weights * units_.price.square();
  point.duals = powers;
  return point;
}

Beams Sinr::beams(const Uplink& uplink, Precision precision) {
  Beams beams;
  beams.users = positive_entries(uplink.powers.min(lone_uplink_powers(uplink.weights).derived()));
  beams.uplink = uplink;
  if (beams.users.empty() || count_positive(uplink.weights) == 0) return beams;
  beams.point = point_of(uplink);
  Powers powers = static_cast<const Powers&>(*beams.point.duals);
  powers.downlink = Array::Ones(powers.uplink.size());
  const Array targets = demands_.targets;
  set_targets(uplink.sinr.max(1e-100));
  const Indices on = positive_entries(powers.weights), none;
  SinrTask task = task_for(powers, on, none);
  task.precision = precision;
  const Findings found = run_kernel(powers, task);
  const Array gain = pick(found.links.gain, beams.users), mse = pick(found.links.mse, beams.users);
  const Array deviation = mse - pick(expected_mse_, beams.users);
  set_targets(targets);

  const Array signal = pick(demands_.samples, beams.users) * gain.square();
  const Array watts = (powers.weights * units_.amplitude_unit()).square();
  beams.noise = pick(found.links.normalised_uplink, beams.users) / signal;
  beams.coupling = submatrix(found.links.interference, beams.users);
  beams.leakage = submatrix(to_matrix(found.sums.leakage), beams.users);
  beams.power.resize(antennas(), length(beams.users));
  for (Index j = 0; j < length(beams.users); ++j) {
    beams.coupling.col(j).array() /= signal;
    beams.leakage.col(j).array() /= signal;
    beams.power.col(j) = watts * found.slope_terms.col(beams.users[j]).array();
  }
  // A gain is one minus an MSE. A variance is summed around the MSE that was expected.
  const double roundings = std::max(1.0, found.sums.gain_error / epsilon(precision));
  Array errors = roundings / gain + deviation.square() / (gain * mse.abs());
  if (uplink.is_probe.size() > 0) errors = (pick(uplink.is_probe, beams.users) > 0).select(0, errors);
  const double error = epsilon(precision) * (found.sums.condition + errors.maxCoeff());
  if (std::isfinite(error + beams.coupling.sum() + beams.noise.sum()) && std::isnormal(beams.power.sum()))
    beams.error = error;
  return beams;
}

}  // namespace cfcore
