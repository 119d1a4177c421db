// The whole search for the APs: a local one, and then a proof. See docs/how-it-works/solver.md.
#pragma once

#include "search/sets.hpp"

namespace cfcore {

struct NetworkOutcome {
  Outcome outcome;  // the certified optimum on the chosen antennas
  bool proven_best;
};

// Up to this many APs a proof is usually within reach, and gets the default effort.
inline constexpr Index provable_aps = 16;

// Chooses the APs, and then the antennas, of least network power. It starts from the amplifiers' optimum,
// and is never worse than that. The local search runs on the `sample`, which may be the exact problem.
NetworkOutcome search_network(Instance exact, Instance sample, const Network& network, const Outcome& start,
                              const SearchRules& rules);

}  // namespace cfcore
