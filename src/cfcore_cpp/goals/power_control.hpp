// The uplink powers q on fixed directions, in the symbols of models/beams.hpp and with user weights u:
//   maximise  sum_k u_k ln(1 + SINR_k) - q . noise  subject to  SINR_k >= floor_k.
// The trace q . noise may be fixed instead. See "Objectives" in docs/how-it-works/solver.md.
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
  Array multipliers;  // of each ln SINR, with that of its floor included. It may start empty.
  Array sinr = {};
};

}  // namespace cfcore
