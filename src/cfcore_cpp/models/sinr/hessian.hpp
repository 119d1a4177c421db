#pragma once

#include "linalg/m_matrix.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// The Hessian of the trace over `antennas`, with the uplink powers following the weights. It is exact only
// where the error covariances are diagonal and the same users are served on every subcarrier. `assumed` are
// the downlink powers that the pass was given.
Matrix trace_hessian(const SinrSums& sums, const MMatrix& system, const Indices& antennas,
                     const Array& weights, const Array& assumed, const Array& downlink);

}  // namespace cfcore
