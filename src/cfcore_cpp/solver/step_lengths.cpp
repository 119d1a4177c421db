#include "solver/step_lengths.hpp"

#include <cmath>

namespace cfcore {

// A weight that has grown so large that its antenna hardly responds needs very long steps to come back.
Array StepLengths::next(const Array& weights, const Array& plain) {
  const double carried = momentum * scale_, usual = usual_length * scale_, rise = 1 + growth * scale_;
  if (lengths_.size() == 0) {
    lengths_ = Array::Ones(weights.size());
    last_plain_ = last_move_ = Array::Zero(weights.size());
  }
  for (Index n = 0; n < weights.size(); ++n) {
    const double step = weights[n] > 0 && plain[n] > 0 ? std::log(plain[n] / weights[n]) : 0;
    const bool swings = step * last_move_[n] < 0;
    const bool is_stuck = step * last_plain_[n] > stuck_share * last_plain_[n] * last_plain_[n];
    double& own = lengths_[n];
    if (swings) {
      own = std::clamp(shrink * own, shortest * scale_, usual);
    } else if (is_stuck) {
      own = std::min(rise * own, longest);
    } else if (own < usual) {
      own *= recovery;
    }
    last_move_[n] =
        std::clamp(own * step + (swings ? 0 : carried * last_move_[n]), -largest_move, largest_move);
    last_plain_[n] = step;
  }
  return (weights > 0 && plain > 0).select(weights * last_move_.exp(), plain);
}

}  // namespace cfcore
