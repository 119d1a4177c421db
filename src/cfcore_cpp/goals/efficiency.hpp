// A local search over the APs and users that are on, for the most sum_k u_k ln(1 + SINR_k) / P_net. Unlike a
// network search, it lets the rates follow each choice. See "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "goals/rates.hpp"

namespace cfcore {

Allocation maximize_efficiency(Model& model, const RateGoal& goal, const Uplink& start, const Effort& effort);

}  // namespace cfcore
