#include "goals/power_control.hpp"

namespace cfcore {

// Iterates the KKT conditions  multiplier_k = q_k (trace_price noise_k + (coupling p)_k), where the downlink
// power p_k is multiplier_k SINR_k / q_k. Above its floor, a multiplier is u_k SINR_k / (1 + SINR_k).
void PowerControl::improve(const Beams& beams, const Array& uplink_noise, std::optional<double> trace) {
  constexpr int steps = 12;
  constexpr double largest_rise = 10, largest_fall = 1e-2;  // further off, the directions would not suit
  // A user who takes more power will raise the prices of their APs. Unless that is expected here, weak users
  // would swing between all power and none.
  constexpr double price_response = 0.6;
  const Matrix uplink_coupling = transposed(beams.coupling);
  const Array start = uplink;
  Array disturbance = times(uplink_coupling, uplink) + uplink_noise;
  if (multipliers.size() == 0) multipliers = user_weights * uplink / (uplink + disturbance);
  for (int step = 0; step < steps; ++step) {
    const Array downlink = multipliers / disturbance;
    const double trace_price = trace ? dot(downlink, uplink_noise) / *trace : 1;
    const Array price = trace_price * beams.noise * (1 + price_response * (uplink / start - 1)) +
                        times(beams.coupling, downlink);
    const Array wanted = (user_weights * uplink / (uplink + disturbance) / price).max(floors * disturbance);
    uplink = wanted.max(largest_fall * start).min(largest_rise * start);
    multipliers = uplink * price;
    if (trace) uplink *= *trace / dot(uplink, beams.noise);
    disturbance = times(uplink_coupling, uplink) + uplink_noise;
  }
  sinr = uplink / disturbance;
}

}  // namespace cfcore
