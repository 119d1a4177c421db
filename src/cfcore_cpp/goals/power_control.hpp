// The users' powers on fixed directions: the most user_weights . ln(1 + SINR), less the trace, with every
// SINR at its floor or above. If the trace is given instead, its price follows from that.
#pragma once

#include <optional>

#include "models/beams.hpp"

namespace cfcore {

struct PowerControl {
  // A few steps from the present powers. `uplink_noise` is as in Beams.
  void improve(const Beams& beams, const Array& uplink_noise, std::optional<double> trace);

  // One entry for each user of the beams.
  Array user_weights, floors;
  Array uplink;
  Array
      multipliers;  // the Lagrangian's derivatives by ln SINR, which include the floors'. It may start empty.
  Array sinr = {};
};

}  // namespace cfcore
