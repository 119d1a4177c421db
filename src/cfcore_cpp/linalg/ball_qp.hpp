// The programme of box_qp.hpp, with |(offset + d)(variables)| <= radius for each ball, which is an AP's
// budget. See "Limits" in docs/how-it-works/solver.md.
#pragma once

#include "linalg/dense.hpp"

namespace cfcore {

struct Ball {
  Indices variables;
  double radius;
  double multiplier;  // a guess, and then the answer
};

// The balls share no variable, and hold to a relative `accuracy`. The box holds d = -offset, or nearly.
Array solve_ball_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                    const Array& offset, Vector<Ball>& balls, double accuracy, double ridge,
                    Interrupt& interrupt);

}  // namespace cfcore
