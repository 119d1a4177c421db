// The largest factor by which all targets can be multiplied within the limits.
//
// Every precoder within the limits has a trace of at most B, for any weights. Where the powers add up to B,
// no precoder gives every user more than their uplink SINR, which is the upper bound. Downlink powers on the
// same directions, scaled into the limits, give the lower one. The weights of APs above their limits then
// fall, and the others rise.
#pragma once

#include "goals/iteration.hpp"

namespace cfcore {

// The limits are in the caller's units, and finite. The targets are those of the users of `Model::beams`.
// With a `level`, it ends as soon as it knows whether the factor can reach that.
Allocation maximize_least_sinr(Model& model, const Limits& limits, const Array& targets, Uplink start,
                               const Effort& effort, std::optional<double> level = {});

}  // namespace cfcore
