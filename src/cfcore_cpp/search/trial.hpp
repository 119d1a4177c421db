// Judges one set of antennas for the local search, as roughly as the verdict allows: can its amplifiers and
// its overhead together draw less than `to_beat`? See "The local search" in
// docs/how-it-works/solver.md.
#pragma once

#include "search/sets.hpp"

namespace cfcore {

struct Trial {
  Choice choice;    // with infinite watts unless it is within the limits
  double estimate;  // the watts that this set is unlikely to beat
};

// The gap at which two choices can be ranked.
double ranking_tol(const AmplifierLaw& law);

// From the weights and duals of a choice nearby. Besides its amplifiers, the network will draw at least
// `least_overhead` watts.
Trial try_set(SetSearch& search, Instance on, Indices antennas, const Array& weights,
              std::shared_ptr<const Duals> duals, double least_overhead, double to_beat);

}  // namespace cfcore
