// Where users differ greatly in strength, h W cancels so much that its own rounding can hide a residual.
// See "Rounding" in docs/how-it-works/certificates.md.
#pragma once

#include "kernels/channel.hpp"

namespace cfcore {

// At least max |h W - I|, from the caller's arrays and with twice the digits of a double. It is slow.
// The precoder must be in double precision, and zero but for `antennas`. The scales include `magnitude`.
double exact_residual(const KernelContext& context, const Indices& antennas, double magnitude);

}  // namespace cfcore
