// By how many dB all targets must drop to fit the limits: -10 log10 of their max-min factor. See "Proofs that
// no precoder exists" in docs/how-it-works/certificates.md.
#pragma once

#include "goals/iteration.hpp"

namespace cfcore {

struct BackoffAccuracy {
  double gap;        // to which max-min finds the edge of reach
  double margin_db;  // added, since on the very edge rounding decides whether the limits can be kept
};

// The limits are as for max-min. Nothing if there are none, or if no precoder was found at any level.
std::optional<double> backoff_db(Model& model, const Limits& limits, BackoffAccuracy accuracy);

}  // namespace cfcore
