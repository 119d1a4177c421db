// A local optimum of the weighted sum rate, or of that over the network's power.
//
// One over a weight is the price of a watt on that antenna, in nats. Each pass gives directions for the
// present prices and uplink powers. On them the users' powers are chosen, which is a problem in one unknown
// for each user, and then the prices move towards the limits and the amplifiers' marginal cost.
#pragma once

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
