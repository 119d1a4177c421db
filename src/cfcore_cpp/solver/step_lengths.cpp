#include "solver/step_lengths.hpp"

#include <cmath>

namespace cfcore {

// A weight that has grown so large that its antenna hardly responds needs very long steps to come back.
Array StepLengths::next(const Array& weights, const Array& plain) {
  constexpr double largest_move = 2;  // in nepers
  const double momentum = 0.4 * scale_, usual_length = 2 * scale_, growth = 1 + 0.7 * scale_;
  if (lengths_.size() == 0) {
    lengths_ = Array::Ones(weights.size());
    last_plain_ = last_move_ = Array::Zero(weights.size());
  }
  for (Index n = 0; n < weights.size(); ++n) {
    const double step = weights[n] > 0 && plain[n] > 0 ? std::log(plain[n] / weights[n]) : 0;
    const bool swings = step * last_move_[n] < 0;
    const bool is_stuck = step * last_plain_[n] > 0.8 * last_plain_[n] * last_plain_[n];
    double& own = lengths_[n];
    if (swings) {
      own = std::clamp(0.7 * own, 0.01 * scale_, usual_length);
    } else if (is_stuck) {
      own = std::min(growth * own, 1e4);
    } else if (own < usual_length) {
      own *= 1.1;
    }
    last_move_[n] =
        std::clamp(own * step + (swings ? 0 : momentum * last_move_[n]), -largest_move, largest_move);
    last_plain_[n] = step;
  }
  return (weights > 0 && plain > 0).select(weights * last_move_.exp(), plain);
}

}  // namespace cfcore
