// Between antennas that fade independently, most of an entry of the Hessian averages out over the
// subcarriers. What is left is the low-rank term  2 sum_k slope_terms_kn slope_terms_km / T_k, where T_k is
// user k's part of the trace. It is never more than the Hessian. A rough Hessian is exact within each AP, and
// has only this term between APs. See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include "linalg/arrays.hpp"

namespace cfcore {

inline constexpr double rough_hessian_error = 0.1;  // about what a Newton step then leaves of the distance

// From a point's slope terms: F, with a row for each of the antennas, such that the term is F F^T.
Matrix low_rank_factor(const Matrix& slope_terms, const Array& weights, const Indices& antennas);

// Completes a Hessian that is known only within each of the parts.
void add_low_rank_term(Matrix& hessian, const Matrix& factor, const Vector<Indices>& parts);

}  // namespace cfcore
