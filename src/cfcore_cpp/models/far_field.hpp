// Between antennas that fade independently, most of an entry of the Hessian averages out over the
// subcarriers. What is left has the rank of the number of users, and is never more than the Hessian.
#pragma once

#include "linalg/arrays.hpp"

namespace cfcore {

inline constexpr double far_field_error = 0.1;  // about what a Newton step then leaves of the distance

// F, with a row for each of the antennas, such that the far field is F F^T. The spread is a point's.
Matrix far_field_factor(const Matrix& spread, const Array& weights, const Indices& antennas);

// Completes a Hessian that is known only within each of the parts.
void add_far_field(Matrix& hessian, const Matrix& factor, const std::vector<Indices>& parts);

}  // namespace cfcore
