#include "linalg/box_qp.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

enum class Side { free, lower, upper };

// Works on the problem scaled to a unit diagonal, but makes no copy of the Hessian.
class BoxQp {
 public:
  BoxQp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper, double ridge,
        Watch& watch)
      : size_(gradient.size()),
        scale_(diagonal(hessian).max(1e-200).sqrt().inverse()),
        hessian_(hessian),
        gradient_(gradient * scale_),
        lower_(lower / scale_),
        upper_(upper / scale_),
        ridge_(ridge),
        watch_(watch),
        sides_(size_),
        factor_(size_, size_) {}

  Array solve(const Array& lower, const Array& upper) {
    if (!pivot_in_blocks()) pivot_singly();
    Array step = (step_ * scale_).max(lower).min(upper);
    for (Index i = 0; i < size_; ++i) {
      if (sides_[i] != Side::free) step[i] = sides_[i] == Side::lower ? lower[i] : upper[i];
    }
    return step;
  }

 private:
  // Off the diagonal.
  double entry(Index i, Index j) const { return hessian_(i, j) * scale_[i] * scale_[j]; }
  // What the scaled diagonal lacks to be one plus the ridge.
  double lift(Index i) const { return 1 + ridge_ - entry(i, i); }

  Array gradient_at(const Array& step) const {
    Array gradient = times(hessian_, step * scale_);
    for (Index i = 0; i < size_; ++i)
      gradient[i] = gradient[i] * scale_[i] + lift(i) * step[i] + gradient_[i];
    return gradient;
  }
  Array gradient_here() const { return gradient_at(step_); }
  double value(const Array& step) const { return dot(step, gradient_at(step) + gradient_) / 2; }
  Array clamped(const Array& step) const { return step.max(lower_).min(upper_); }

  // How strongly a bound variable wants to leave its bound, beyond rounding in the caller's units.
  double pull(const Array& gradient, Index i) const {
    if (lower_[i] == upper_[i]) return 0;
    return (sides_[i] == Side::lower ? -gradient[i] : gradient[i]) - 1e-14 * scale_[i];
  }

  void move_to(const Array& step) {
    step_ = clamped(step);
    for (Index i = 0; i < size_; ++i) {
      sides_[i] = step_[i] <= lower_[i] ? Side::lower : step_[i] >= upper_[i] ? Side::upper : Side::free;
    }
  }

  void factor_free_variables() {
    free_ = indices_where(size_, [&](Index i) { return sides_[i] == Side::free; });
    while (true) {
      for (Index j = 0; j < length(free_); ++j) {
        double* const column = &factor_(0, j);
        std::fill_n(column, j, 0.0);
        column[j] = 1 + ridge_;
        const double *const source = &hessian_(0, free_[j]), *const scale = scale_.data(),
                            own = scale[free_[j]];
        for (Index i = j + 1; i < length(free_); ++i) column[i] = source[free_[i]] * scale[free_[i]] * own;
      }
      if (cholesky(factor_, length(free_), watch_) || ridge_ > 1e6) return;
      ridge_ *= 30;
    }
  }

  // The move of the free variables, in their order, to their unconstrained minimum.
  Array newton_move(const Array& gradient) {
    Array move = -pick(gradient, free_);
    solve_lower(factor_, move);
    solve_upper(factor_, move);
    return move;
  }

  // Changes the side of every variable that is wrong at once. This usually ends in a few rounds, but may
  // cycle.
  bool pivot_in_blocks() {
    move_to(-gradient_);
    Index fewest_wrong = size_ + 1;
    for (int patience = 3; patience > 0;) {
      factor_free_variables();
      for (const Index i : free_) step_[i] = 0;  // or a wild earlier value would leave its rounding behind
      put(step_, free_, newton_move(gradient_here()));
      const Array gradient = gradient_here();
      Index wrong = 0;
      for (Index i = 0; i < size_; ++i) {
        const Side before = sides_[i];
        if (before != Side::free) {
          if (pull(gradient, i) > 0) sides_[i] = Side::free;
        } else if (step_[i] < lower_[i] || step_[i] > upper_[i]) {
          sides_[i] = step_[i] < lower_[i] ? Side::lower : Side::upper;
        }
        wrong += sides_[i] != before;
      }
      step_ = clamped(step_);
      if (wrong == 0) return true;
      if (wrong >= fewest_wrong) --patience;
      fewest_wrong = std::min(fewest_wrong, wrong);
    }
    return false;
  }

  // The primal active-set method. It only goes downhill, and each change costs one update of the factor.
  void pivot_singly() {
    const Array rest = clamped(Array::Zero(size_));
    move_to(value(step_) < value(rest) ? Array(step_) : rest);
    factor_free_variables();
    Array gradient;
    for (Index changes = 0; changes < 10 * size_ + 50; ++changes) {
      watch_.check();
      // Following the few variables that move is far cheaper than a full product, but gathers rounding.
      if (changes % (1 + size_ / 8) == 0) gradient = gradient_here();
      if (move_until_blocked(newton_move(gradient), gradient)) continue;
      Index keenest = -1;
      for (Index i = 0; i < size_; ++i) {
        if (sides_[i] != Side::free && pull(gradient, i) > (keenest < 0 ? 0 : pull(gradient, keenest)))
          keenest = i;
      }
      if (keenest < 0) return;
      release(keenest);
    }
  }

  bool move_until_blocked(const Array& move, Array& gradient) {
    double share = 1;
    Index blocker = -1;
    for (Index p = 0; p < length(free_); ++p) {
      const double room = (move[p] < 0 ? lower_ : upper_)[free_[p]] - step_[free_[p]];
      if (std::abs(room) < share * std::abs(move[p])) {
        share = std::abs(room / move[p]);
        blocker = p;
      }
    }
    for (Index p = 0; p < length(free_); ++p) {
      const Index variable = free_[p];
      step_[variable] += share * move[p];
      gradient += share * move[p] * scale_[variable] * hessian_.col(variable).array() * scale_;
      gradient[variable] += share * move[p] * lift(variable);
    }
    if (blocker >= 0) bind(blocker, move[blocker] < 0 ? Side::lower : Side::upper);
    return blocker >= 0;
  }

  // Deletes a row of the factor, and rotates the columns back into a triangle.
  void bind(Index position, Side side) {
    const Index variable = free_[position], remaining = length(free_) - 1;
    sides_[variable] = side;
    step_[variable] = (side == Side::lower ? lower_ : upper_)[variable];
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
    Array row(last);
    for (Index p = 0; p < last; ++p) row[p] = entry(free_[p], variable);
    solve_lower(factor_, row);
    for (Index p = 0; p < last; ++p) factor_(last, p) = row[p];
    factor_(last, last) = std::sqrt(std::max(1 + ridge_ - dot(row, row), ridge_));
    free_.push_back(variable);
    sides_[variable] = Side::free;
  }

  Index size_;
  Array scale_;
  const Matrix& hessian_;
  Array gradient_, lower_, upper_;
  double ridge_;
  Watch& watch_;
  Array step_;
  std::vector<Side> sides_;
  Indices free_;
  Matrix factor_;
};

}  // namespace

Array solve_box_qp(const Matrix& hessian, const Array& gradient, const Array& lower, const Array& upper,
                   double ridge, Watch& watch) {
  return BoxQp(hessian, gradient, lower, upper, ridge, watch).solve(lower, upper);
}

}  // namespace cfcore
