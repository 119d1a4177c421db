// The choice of APs for the goals of receivers that count the network's power.
#pragma once

#include "goals/receiver_rates.hpp"

namespace cfcore {

// Switches APs off and exchanges them for as long as the value rises. The goal has a network.
RateOutcome choose_aps(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort);

}  // namespace cfcore
