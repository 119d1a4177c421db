// Where an ascent of rates begins.
#pragma once

#include "goals/rate_goal.hpp"

namespace cfcore {

// `allowed` is positive for the antennas that may be on. By default all may be, but for APs that an earlier
// result had off: whether they are worth their fixed power is for a search to say. It leaves the model's
// receivers updated.
RateOutcome start_rates(RateModel& model, const RateGoal& goal, const RateStart& from, Precision precision,
                        Array allowed = {});

// One step of the directions in which all streams make room for each other, lest one fade before they have.
void separate_streams(RateModel& model, RatePoint& at);

}  // namespace cfcore
