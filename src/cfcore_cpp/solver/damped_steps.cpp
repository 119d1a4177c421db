#include "solver/damped_steps.hpp"

#include <cmath>
#include <utility>

namespace cfcore {
namespace {

// The passes of a period have swung if the value lost this share of what it won, and the gap kept this share.
constexpr int swing_period = 12;
constexpr double lost_share = 0.3, kept_gap_share = 0.8;
// Each damping shortens the steps by these factors, but only so many times.
constexpr double power_damping = 0.84, direction_damping = 0.9;
constexpr int most_dampings = 10;
// Each also makes x answer to where its plain step is heading, this many more passes ahead. That acts as the
// quadratic term of an augmented Lagrangian. A trend counts up to `largest_trend`, in nepers.
constexpr double foresight_per_damping = 0.6, largest_trend = 0.3;
constexpr int passes_of_patience = 200;  // in which neither the value rises nor the gap falls

}  // namespace

void DampedSteps::observe(double value, double gap) {
  gaps_.observe(gap);
  (value > last_value_ ? rises_ : falls_) += std::abs(value - last_value_);
  last_value_ = value;
  passes_since_rise_ = value > highest_value_ * (1 + tol_) ? 0 : passes_since_rise_ + 1;
  if (passes_since_rise_ == 0) highest_value_ = value;
  if (++passes_ % swing_period > 0) return;
  if (falls_ > lost_share * rises_ && gaps_.least() > kept_gap_share * earlier_gap_) {
    if (dampings_ == 0) acceleration_.damp();
    dampings_ = std::min(dampings_ + 1, most_dampings);
  }
  rises_ = falls_ = 0;
  earlier_gap_ = gaps_.least();
}

Array DampedSteps::next(const Array& weights, const Array& plain) {
  const auto moves = weights > 0 && plain > 0;
  const Array step = moves.select((plain / weights).log(), 0);
  const Array last_step = std::exchange(last_step_, step);
  if (dampings_ == 0) return acceleration_.next(weights, plain);
  const double foresight = foresight_per_damping * dampings_;
  const Array trend = (step - last_step).max(-largest_trend).min(largest_trend);
  return acceleration_.next(
      weights, moves.select(weights * ((step + foresight * trend) / (1 + foresight)).exp(), plain));
}

double DampedSteps::power_share() const { return std::pow(power_damping, dampings_); }
double DampedSteps::direction_share() const { return std::pow(direction_damping, dampings_); }
bool DampedSteps::has_stalled() const {
  return gaps_.has_stalled(passes_of_patience) && passes_since_rise_ >= passes_of_patience;
}

}  // namespace cfcore
