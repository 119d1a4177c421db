// A box QP in which, besides, some groups of variables must stay within balls.
#pragma once

#include "linalg/dense.hpp"

namespace cfcore {

struct Ball {
  Indices variables;
  double radius;
  double multiplier;  // a guess, and then the answer
};

// As solve_box_qp, with |(offset + d)(variables)| <= radius for each ball, to within `accuracy` relative.
// The balls share no variable, and the box holds d = -offset or comes close to it.
Array solve_ball_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                    const Array& offset, Vector<Ball>& balls, double accuracy, double ridge,
                    Interrupt& interrupt);

}  // namespace cfcore
