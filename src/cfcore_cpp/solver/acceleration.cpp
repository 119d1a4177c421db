#include "solver/acceleration.hpp"

namespace cfcore {
namespace {

// Stand-ins for ln and exp, which would take a tenth of a small solve. They are each other's inverses, and
// within 2% of the true ones up to a factor of 2.5.
Array to_nepers(const Array& factors) { return 4 - 8 / (factors.sqrt() + 1); }
Array to_factors(const Array& nepers) { return (8 / (4 - nepers) - 1).square(); }

// 1 where a value is positive, and 0 elsewhere. Unlike Eigen's `select`, this needs no branch.
template <class Values>
auto one_if_positive(const Values& values) {
  return (values * 1e300).max(0.0).min(1.0);
}

}  // namespace

// A weight that has grown so large that its antenna hardly responds needs very long steps to come back.
Array Acceleration::lengthen(const Array& plain_factors) {
  constexpr double usual_length = 2, shortest = 0.01, longest = 1e4, momentum = 0.4;
  constexpr double shrink = 0.7, recovery = 0.1;     // of a length that swings, and of a short one
  constexpr double stuck_share = 0.8, growth = 0.7;  // if a plain step keeps that share of the last
  const double usual = usual_length * scale_;
  const Array step = to_nepers(plain_factors);
  if (lengths_.size() == 0) {
    lengths_ = Array::Constant(step.size(), pace_.first_length);
    last_plain_ = last_move_ = Array::Zero(step.size());
  }
  const Array swings = one_if_positive(-step * last_move_);
  const Array is_stuck = one_if_positive((step - stuck_share * last_plain_) * last_plain_);
  const auto rise =
      is_stuck * (growth * scale_) + (1 - is_stuck) * recovery * one_if_positive(usual - lengths_);
  lengths_ = swings * (shrink * lengths_).max(shortest * scale_).min(usual) +
             (1 - swings) * (lengths_ * (1 + rise)).min(longest);
  const auto extra = (lengths_ - 1) * step + (1 - swings) * (momentum * scale_) * last_move_;
  last_move_ = (step + extra.max(-pace_.largest_extra).min(pace_.largest_extra))
                   .max(-pace_.largest_move)
                   .min(pace_.largest_move);
  last_plain_ = step;
  return to_factors(last_move_);
}

Array Acceleration::next(const Array& weights, const Array& plain) {
  const auto moves = weights > 0 && plain > 0;
  return moves.select(weights * lengthen(moves.select(plain / weights, 1)), plain);
}

void Acceleration::restart(const Indices& weights) {
  for (const Index n : weights) lengths_[n] = pace_.first_length, last_plain_[n] = last_move_[n] = 0;
}

}  // namespace cfcore
