// The local search of search/set_moves.hpp for goals whose rates follow each choice, so that an ascent tries
// it. See "Better optima" in docs/how-it-works/rates.md.
#pragma once

#include "goals/rate_ascent.hpp"

namespace cfcore {

inline constexpr double rough_rate_tol = 3e-3;  // for comparing choices

// Chooses users and streams, and with a network also APs and antennas. It tries at most `max_sets` choices,
// unless that is 0. `from` may be rough, but has a value. The outcome's passes are those of the search alone.
RateOutcome search_rates(RateModel& model, const RateGoal& goal, RateOutcome from, const Effort& effort,
                         Index max_sets);

}  // namespace cfcore
