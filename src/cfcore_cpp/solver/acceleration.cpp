#include "solver/acceleration.hpp"

namespace cfcore {
namespace {

// Stand-ins for ln and exp, which would take a tenth of a small solve. They are each other's inverses, and
// within 2% of the true ones up to a factor of 2.5. Both work on a factor's difference from 1, which single
// precision holds well. A move of 4 would be an infinite factor.
constexpr float longest_extra = 3.5F;
template <class Changes>
auto move_of(const Changes& changes) {
  return 4 * changes / ((1 + changes).sqrt() + 1).square();
}
template <class Moves>
auto change_of(const Moves& moves) {
  return 16 * moves / (4 - moves).square();
}

// The most of a move that momentum remembers. `next` moves no further either.
constexpr float largest_move = 2;

// 1 where a value is positive, and 0 elsewhere. Unlike Eigen's `select`, this needs no branch.
template <class Values>
auto one_if_positive(const Values& values) {
  return (values * 1e37F).max(0.0F).min(1.0F);
}

}  // namespace

// A weight that has grown so large that its antenna hardly responds needs very long steps to come back.
Array Acceleration::extra_factors(const Array& plain_factors) {
  constexpr float usual_length = 2, shortest = 0.01F, longest = 1e4F, momentum = 0.4F;
  constexpr float shrink = 0.7F, recovery = 0.1F;     // of a length that swings, and of a short one
  constexpr float stuck_share = 0.8F, growth = 0.7F;  // if a plain step keeps that share of the last
  const float usual = usual_length * scale_, largest_extra = std::min(pace_.largest_extra, longest_extra);
  const Singles changes = (plain_factors - 1).min(1e30).cast<float>();
  Singles step = move_of(changes);
  if (lengths_.size() == 0) {
    lengths_ = Singles::Constant(step.size(), pace_.first_length);
    last_plain_ = last_move_ = Singles::Zero(step.size());
  }
  const Singles swings = one_if_positive(-step * last_move_);
  const auto is_stuck = one_if_positive((step - stuck_share * last_plain_) * last_plain_);
  const auto rise = (is_stuck * (growth * scale_)).max(recovery * one_if_positive(usual - lengths_));
  lengths_ = swings * (shrink * lengths_).max(shortest * scale_).min(usual) +
             (1 - swings) * (lengths_ * (1 + rise)).min(longest);
  Singles extra = ((lengths_ - 1) * step + (1 - swings) * (momentum * scale_) * last_move_)
                      .max(-largest_extra)
                      .min(largest_extra);
  last_move_ = (step + extra).max(-largest_move).min(largest_move);
  last_plain_ = std::move(step);
  extra = change_of(extra);
  return 1 + extra.cast<double>();
}

Array Acceleration::next(const Array& weights, const Array& plain) {
  const auto moves = weights > 0 && plain > 0;
  const Array factors = moves.select(plain / weights, 1);
  constexpr double largest = 9;  // the factor of `largest_move`
  return moves.select(weights * (factors * extra_factors(factors)).max(1 / largest).min(largest), plain);
}

void Acceleration::restart(const Indices& weights) {
  for (const Index n : weights) lengths_[n] = pace_.first_length, last_plain_[n] = last_move_[n] = 0;
}

}  // namespace cfcore
