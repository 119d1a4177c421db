// A local maximum of R = sum_k u_k ln(1 + SINR_k) for user weights u, or of R over the network's power,
// within the limits and above the floors. See "Objectives" in docs/how-it-works/solver.md.
//
// One over a weight is the price of a watt on that antenna. On each pass's directions, PowerControl chooses
// the users' powers. The prices then move towards the limits and the amplifiers' marginal cost.
#pragma once

#include "cost/law.hpp"
#include "cost/network.hpp"
#include "goals/iteration.hpp"

namespace cfcore {

// All in the caller's units.
struct RateGoal {
  Array user_weights;  // the caller's, times the shares, over ln 2
  Array shares;        // of the subcarriers that serve each user
  Array floors;        // of the SINRs, or zero
  Limits limits;
  // For bits per joule. Without a law it is the sum rate, and the limits are finite.
  std::shared_ptr<const AmplifierLaw> law;
  Network network;
};

// For the sum rate, the gap is the share by which any precoder within the limits could at most raise all the
// SINRs. It gives up once it seems unable to pass `to_beat`, and ends once it has. Without that, an
// ascent that cannot settle on the floors starts again from their max-min.
Allocation maximize_rates(Model& model, const RateGoal& goal, const Uplink& start, const Effort& effort,
                          std::optional<double> to_beat = {});

}  // namespace cfcore
