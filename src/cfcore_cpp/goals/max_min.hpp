// The largest c such that SINR_k >= c target_k for all users, within the limits.
//
// Let B be the largest sum(t^2 / x) within the limits, and scale the uplink powers so that they sum to B. No
// precoder can then reach a higher c than the best user has in the uplink. Downlink powers on the same
// directions, scaled into the limits, give the lower bound. See "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "goals/iteration.hpp"

namespace cfcore {

// The best precoder that max-min has found within the limits.
struct Allocation {
  Uplink uplink;  // its `sinr` is what the users get, and zero for those who are left out
  Point point;    // as in Beams
  double value = 0, gap = infinity;
  Stop stop = Stop::out_of_range;  // which it stays if none was found
  Index passes = 0;
};

// The limits are in the caller's units, and finite. The targets are those of the users of `Model::beams`.
// With a `level`, it ends as soon as it knows whether the factor can reach that.
Allocation maximize_least_sinr(Model& model, const Limits& limits, const Array& targets, Uplink start,
                               const Effort& effort, std::optional<double> level = {});

}  // namespace cfcore
