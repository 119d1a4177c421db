// Solves the quadratic programme that test_quadratic.py writes to its input, and prints the step and the
// balls' multipliers.
#include <cstdio>
#include <cstdlib>

#include "linalg/ball_qp.hpp"
#include "linalg/box_qp.hpp"

namespace {

using namespace cfcore;

Array read(Index count) {
  Array values(count);
  for (Index i = 0; i < count; ++i) {
    if (std::scanf("%lf", &values[i]) != 1) std::exit(1);
  }
  return values;
}

Index read_index() { return static_cast<Index>(read(1)[0]); }

}  // namespace

int main() {
  const double ridge = read(1)[0];
  const Index size = read_index();
  const Matrix hessian = read(size * size).matrix().reshaped(size, size);
  const Array gradient = read(size), lower = read(size), upper = read(size), offset = read(size);
  Vector<Ball> balls(read_index());
  for (Ball& ball : balls) {
    ball.radius = read(1)[0];
    ball.multiplier = read(1)[0];
    ball.variables.resize(read_index());
    for (Index& variable : ball.variables) variable = read_index();
  }
  Interrupt interrupt({});
  const Array step =
      balls.empty() ? solve_box_qp(hessian, gradient, lower, upper, ridge, interrupt)
                    : solve_ball_qp(hessian, gradient, lower, upper, offset, balls, 1e-10, ridge, interrupt);
  for (Index i = 0; i < size; ++i) std::printf("%.17g\n", step[i]);
  for (const Ball& ball : balls) std::printf("%.17g\n", ball.multiplier);
}
