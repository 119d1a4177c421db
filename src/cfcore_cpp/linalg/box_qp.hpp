// Minimises d^T hessian d / 2 + gradient^T d over lower <= d <= upper, for a Newton step. An entry at a bound
// equals it exactly. See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include "linalg/dense.hpp"

namespace cfcore {

// The Hessian may be singular: `ridge` times its diagonal is added, and more if rounding left it indefinite.
Array solve_box_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                   double ridge, Interrupt& interrupt);

}  // namespace cfcore
