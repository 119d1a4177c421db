#include "linalg/ball_qp.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/box_qp.hpp"

namespace cfcore {
namespace {

// Newton's method on the dual function, each value of which is a box QP.
struct BallQp {
  static constexpr int most_trials = 60;
  static constexpr double backtrack = 4, least_share = 1e-6;  // of the line search
  static constexpr double small_violation = 1e-3;  // below it, the value changes by less than its rounding
  static constexpr double least_response = 1e-4, most_response = 0.1;  // assumed of a ball that has none

  struct Trial {
    Array multipliers, step, norms;
    Matrix hessian;
    double value = 0, violation = 0;
  };

  Trial minimise(const Array& multipliers) const {
    Trial trial{multipliers, {}, Array(multipliers.size()), hessian};
    Array pulled = gradient;
    for (Index b = 0; b < length(balls); ++b) {
      for (const Index i : balls[b].variables) {
        trial.hessian(i, i) += multipliers[b];
        pulled[i] += multipliers[b] * offset[i];
      }
    }
    trial.step = solve_box_qp(trial.hessian, pulled, lower, upper, ridge, interrupt);
    trial.value = dot(trial.step, times(hessian, trial.step)) / 2 + dot(trial.step, gradient);
    const Array moved = offset + trial.step;
    for (Index b = 0; b < length(balls); ++b) {
      const Array own = pick(moved, balls[b].variables);
      const double norm = trial.norms[b] = std::sqrt(dot(own, own)), radius = balls[b].radius;
      trial.value += multipliers[b] * (norm - radius) * (norm + radius) / 2;
      trial.violation =
          std::max(trial.violation, multipliers[b] > 0 ? std::abs(norm / radius - 1) : norm / radius - 1);
    }
    return trial;
  }

  // Aims at 1 / norm = 1 / radius, which is nearly linear in a ball's multiplier.
  Array newton_move(const Trial& at) const {
    const Index count = length(balls);
    const Indices free =
        indices_where(lower.size(), [&](Index i) { return lower[i] < at.step[i] && at.step[i] < upper[i]; });
    Matrix normals = Matrix::Zero(count, length(free)), response = Matrix::Zero(count, count);
    Matrix system = submatrix(at.hessian, free);
    for (Index p = 0; p < length(free); ++p) system(p, p) *= 1 + ridge;
    Array descent(count), slack(count), fallback(count);
    for (Index b = 0; b < count; ++b) {
      const double norm = at.norms[b], radius = balls[b].radius;
      double stiffness = 1e-200;
      for (const Index i : balls[b].variables) {
        stiffness = std::max({stiffness, at.hessian(i, i), std::abs(gradient[i]) / radius});
        const auto found = std::lower_bound(free.begin(), free.end(), i);
        if (found != free.end() && *found == i) normals(b, found - free.begin()) = offset[i] + at.step[i];
      }
      descent[b] = norm > radius / 2 ? norm * norm * (1 - norm / radius) : radius * radius / 8;
      slack[b] = (radius - norm) * (radius + norm) / 2;
      fallback[b] = radius * radius / stiffness;
    }
    add_inverse_congruence(response, system, normals, interrupt);
    // A ball whose variables are all at their bounds does not respond until its multiplier frees one.
    for (Index b = 0; b < count; ++b) {
      if (response(b, b) == 0)
        response(b, b) = fallback[b] * std::clamp(std::abs(descent[b]) / std::pow(balls[b].radius, 2),
                                                  least_response, most_response);
    }
    const auto move_for = [&](const Array& aim) {
      return solve_box_qp(response, aim, -at.multipliers, Array::Constant(count, infinity), 1e-12, interrupt);
    };
    // That aim weighs the balls unequally, so where they are coupled it may not raise the dual function.
    const Array move = move_for(descent);
    return dot(slack, move) < dot(descent, move) / 4 ? move : move_for(slack);
  }

  const Matrix& hessian;
  const Array &gradient, &lower, &upper, &offset;
  const Vector<Ball>& balls;
  double ridge;
  Interrupt& interrupt;
};

}  // namespace

Array solve_ball_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                    const Array& offset, Vector<Ball>& balls, double accuracy, double ridge,
                    Interrupt& interrupt) {
  if (balls.empty()) return solve_box_qp(hessian, gradient, lower, upper, ridge, interrupt);
  const BallQp problem{hessian, gradient, lower, upper, offset, balls, ridge, interrupt};
  Array guess(length(balls));
  for (Index b = 0; b < length(balls); ++b) guess[b] = balls[b].multiplier;
  BallQp::Trial at = problem.minimise(guess);
  Array move;
  double share = 1;
  for (int trials = 0; trials < BallQp::most_trials && at.violation > accuracy && share > BallQp::least_share;
       ++trials) {
    if (share == 1) move = problem.newton_move(at);
    BallQp::Trial trial = problem.minimise((at.multipliers + share * move).max(0.0));
    const bool better = trial.value > at.value ||
                        (at.violation < BallQp::small_violation && trial.violation < at.violation / 2);
    share = better ? 1 : share / BallQp::backtrack;
    if (better) at = std::move(trial);
  }
  for (Index b = 0; b < length(balls); ++b) balls[b].multiplier = at.multipliers[b];
  return at.step;
}

}  // namespace cfcore
