#include "linalg/box_qp.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

// Works on the problem scaled to a unit diagonal, but makes no copy of the Hessian.
class BoxQp {
  static constexpr int block_patience = 3;  // rounds of block pivoting that leave no fewer variables wrong
  static constexpr double ridge_growth = 30, largest_ridge = 1e6;  // while the factorisation fails

 public:
  BoxQp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper, double ridge,
        Interrupt& interrupt)
      : size_(gradient.size()),
        hessian_(hessian),
        ridge_(ridge),
        interrupt_(interrupt),
        factor_(size_, size_) {
    scale_ = hessian.diagonal().array().max(1e-200).sqrt();
    lower_ = lower * scale_, upper_ = upper * scale_;
    scale_ = scale_.inverse();
    gradient_ = gradient * scale_;
  }

  Array solve(const Array& lower, const Array& upper) {
    if (!pivot_in_blocks()) pivot_singly();
    Array step(size_);
    for (Index i = 0; i < size_; ++i) {
      const double within = std::min(std::max(step_[i] * scale_[i], lower[i]), upper[i]);
      step[i] = select(side_[i] < 0, lower[i], select(side_[i] > 0, upper[i], within));
    }
    return step;
  }

 private:
  // Off the diagonal.
  double entry(Index i, Index j) const { return hessian_(i, j) * scale_[i] * scale_[j]; }
  // What the scaled diagonal lacks to be one plus the ridge.
  double lift(Index i) const { return 1 + ridge_ - entry(i, i); }

  // Adds what a move of one variable does to the gradient.
  void follow(Index variable, double move) {
    slope_ += move * scale_[variable] * hessian_.col(variable).array() * scale_;
    slope_[variable] += move * lift(variable);
  }

  // Most variables at a bound have not moved, and cost nothing here.
  void find_slope() {
    slope_ = gradient_;
    for (Index i = 0; i < size_; ++i) {
      if (step_[i] != 0) follow(i, step_[i]);
    }
  }

  double value() {
    find_slope();
    return (step_ * (slope_ + gradient_)).sum() / 2;
  }

  // How strongly a variable wants to leave its bound, beyond rounding in the caller's units.
  double pull(Index i, double slope) const {
    return lower_[i] == upper_[i] ? 0 : side_[i] * slope - 1e-14 * scale_[i];
  }

  void clamp_and_take_sides() {
    step_ = step_.max(lower_.derived()).min(upper_.derived());
    for (Index i = 0; i < size_; ++i) {
      const bool low = step_[i] <= lower_[i], high = step_[i] >= upper_[i];
      side_[i] = (high & !low) - low;
    }
  }

  void factor_free_variables() {
    free_ = indices_where(size_, [&](Index i) { return side_[i] == 0; });
    const Index count = length(free_), *const free = free_.data();
    const double* const scale = scale_.data();
    for (;; ridge_ *= ridge_growth) {
      for (Index j = 0; j < count; ++j) {
        double* const column = &factor_(0, j);
        const double *const source = &hessian_(0, free[j]), own = scale[free[j]];
        std::fill_n(column, j, 0.0);
        column[j] = 1 + ridge_;
        for (Index i = j + 1; i < count; ++i) column[i] = source[free[i]] * scale[free[i]] * own;
      }
      if (cholesky(factor_, count, interrupt_) || ridge_ > largest_ridge) return;
    }
  }

  // The move of the free variables, in their order, to their unconstrained minimum.
  void find_move() {
    for (Index p = 0; p < length(free_); ++p) move_[p] = -slope_[free_[p]];
    solve_factored(factor_, move_.data(), length(free_));
  }

  // Block principal pivoting: all wrong variables change sides at once. It is usually quick, but may cycle.
  bool pivot_in_blocks() {
    step_ = -gradient_;
    clamp_and_take_sides();
    Index fewest_wrong = size_ + 1;
    for (int patience = block_patience; patience > 0;) {
      factor_free_variables();
      for (const Index i : free_) step_[i] = 0;  // or a wild earlier value would leave its rounding behind
      find_slope();
      find_move();
      for (Index p = 0; p < length(free_); ++p) step_[free_[p]] = move_[p];
      const Index wrong = change_wrong_sides();
      step_ = step_.max(lower_.derived()).min(upper_.derived());
      if (wrong == 0) return true;
      if (wrong >= fewest_wrong) --patience;
      fewest_wrong = std::min(fewest_wrong, wrong);
    }
    return false;
  }

  Index change_wrong_sides() {
    move_ = step_ * scale_;
    Index wrong = 0;
    for (Index i = 0; i < size_; ++i) {
      const double before = side_[i];
      if (before == 0) {
        side_[i] = (step_[i] > upper_[i]) - (step_[i] < lower_[i]);
      } else if (lower_[i] < upper_[i]) {
        const double slope = dot(&hessian_(0, i), move_.data(), size_) * scale_[i] + lift(i) * step_[i];
        if (pull(i, slope + gradient_[i]) > 0) side_[i] = 0;
      }
      wrong += side_[i] != before;
    }
    return wrong;
  }

  // The primal active-set method. It only goes downhill, and each change costs one update of the factor.
  void pivot_singly() {
    const double reached = value();
    move_ = step_;
    step_ = lower_.max(0.0).min(upper_.derived());
    if (reached < value()) step_ = move_;
    clamp_and_take_sides();
    factor_free_variables();
    for (Index changes = 0; changes < 10 * size_ + 50; ++changes) {
      interrupt_.check();
      // Following the few variables that move is far cheaper than a full product, but gathers rounding.
      if (changes % (1 + size_ / 8) == 0) find_slope();
      find_move();
      if (move_until_blocked()) continue;
      Index entering = -1;
      for (Index i = 0; i < size_; ++i) {
        if (pull(i, slope_[i]) > (entering < 0 ? 0 : pull(entering, slope_[entering]))) entering = i;
      }
      if (entering < 0) return;
      release(entering);
    }
  }

  bool move_until_blocked() {
    double share = 1;
    Index blocker = -1;
    for (Index p = 0; p < length(free_); ++p) {
      const double room = (move_[p] < 0 ? lower_ : upper_)[free_[p]] - step_[free_[p]];
      if (std::abs(room) < share * std::abs(move_[p])) {
        share = std::abs(room / move_[p]);
        blocker = p;
      }
    }
    for (Index p = 0; p < length(free_); ++p) {
      step_[free_[p]] += share * move_[p];
      follow(free_[p], share * move_[p]);
    }
    if (blocker >= 0) bind(blocker, move_[blocker] < 0 ? -1 : 1);
    return blocker >= 0;
  }

  // Deletes a row of the factor, and rotates the columns back into a triangle.
  void bind(Index position, double side) {
    const Index variable = free_[position], remaining = length(free_) - 1;
    side_[variable] = side;
    step_[variable] = (side < 0 ? lower_ : upper_)[variable];
    for (Index j = 0; j <= remaining; ++j) {
      for (Index i = std::max(position, j - 1); i < remaining; ++i) factor_(i, j) = factor_(i + 1, j);
    }
    for (Index j = position; j < remaining; ++j) {
      const double radius = std::hypot(factor_(j, j), factor_(j, j + 1));
      const double cosine = factor_(j, j) / radius, sine = factor_(j, j + 1) / radius;
      for (Index i = j; i < remaining; ++i) {
        const double left = factor_(i, j), right = factor_(i, j + 1);
        factor_(i, j) = cosine * left + sine * right;
        factor_(i, j + 1) = cosine * right - sine * left;
      }
    }
    free_.erase(free_.begin() + position);
  }

  void release(Index variable) {
    const Index last = length(free_);
    double* const row = move_.data();
    for (Index p = 0; p < last; ++p) row[p] = entry(free_[p], variable);
    solve_lower(factor_, row, last);
    for (Index p = 0; p < last; ++p) factor_(last, p) = row[p];
    factor_(last, last) = std::sqrt(std::max(1 + ridge_ - dot(row, row, last), ridge_));
    free_.push_back(variable);
    side_[variable] = 0;
  }

  Index size_;
  const Matrix& hessian_;
  double ridge_;
  Interrupt& interrupt_;
  Matrix factor_;
  Indices free_;
  Array scale_, gradient_, lower_, upper_, step_;
  Array slope_;  // the gradient at the step
  Array move_{size_};
  Array side_{size_};  // -1 at the lower bound, 1 at the upper, and 0 if free
};

}  // namespace

Array solve_box_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                   double ridge, Interrupt& interrupt) {
  return BoxQp(hessian, gradient, lower, upper, ridge, interrupt).solve(lower, upper);
}

}  // namespace cfcore
