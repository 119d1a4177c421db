#include "solver/weight_steps.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cfcore {
namespace {

// In nepers: how far one step may move the level of the slopes, and Anderson's mix go beyond the plain step.
constexpr double largest_level_change = 3, largest_mixed_extra = 2;
// Of the acceleration. A longer extra would overshoot what a slope tells.
constexpr float first_length = 1.7F, largest_extra = 0.7F;
constexpr double level_accuracy = 1e-2;  // of the point's distance
constexpr int most_level_steps = 12;
// Far below any effect, and far above the numbers that underflow or slow the processor.
constexpr double least_weight_share = 1e-100;

// Weights, and the factor on the present slopes at which they give the next amplitudes.
struct Prediction {
  Array weights;
  double level;
};

// Whatever the weights, the next amplitudes t will have about slopes^T t = trace. So this finds the level at
// which that holds for the weights that keep the limits. The more antennas the limits hold back, the more the
// others must send.
Prediction predict(const Array& wanted, const Iterate& at, const Limits& limits, double guess) {
  const Array squares = at.slopes.square();
  const double trace = dot(at.weights, squares), free_level = trace / dot(wanted, squares);
  if (!limits.any() || limits.load(wanted * at.slopes * free_level).maxCoeff() <= 1)
    return {wanted, free_level};
  const double start = std::max(guess, free_level), accuracy = level_accuracy * std::min(at.distance(), 1.0);
  Prediction found{{}, start};
  // The secant method on the logarithms, within a bracket.
  double low = std::log(free_level / start), high = largest_level_change, shift = 0, last_shift = 0,
         last_surplus = 0;
  for (int step = 0;; ++step) {
    found.level = start * std::exp(shift);
    found.weights = limits.hold(wanted, found.level * at.slopes);
    const double surplus = std::log(found.level * dot(found.weights, squares) / trace);
    (surplus > 0 ? high : low) = shift;
    const double free_share =
        ((found.weights == wanted).select(wanted * squares, 0).sum() * found.level) / trace;
    const double rise = step == 0 ? free_share : (surplus - last_surplus) / (shift - last_shift);
    double next = shift - surplus / rise;
    if (!(low <= next && next <= high)) next = (low + high) / 2;
    if (std::abs(next - shift) <= accuracy || step == most_level_steps) return found;
    last_shift = std::exchange(shift, next), last_surplus = surplus;
  }
}

// A multiplicative step cannot leave zero, so an antenna that is off and wanted gets a small amplitude.
Array amplitudes_with_revival(const Iterate& at, const AmplifierLaw& law, double level) {
  Array amplitudes = at.amplitudes();
  const double total = amplitudes.sum(), typical = total / static_cast<double>(count_positive(amplitudes));
  const double marginal = dot(amplitudes, law.marginal(amplitudes)) / total;
  const Array wanted =
      law.response(at.slopes * level, Array::Constant(amplitudes.size(), marginal / typical));
  return (at.weights > 0).select(amplitudes, wanted.min(typical));
}

Array floored(Array weights) {
  const double least = least_weight_share * weights.maxCoeff();
  for (double& weight : weights) weight = std::max(weight, select(weight > 0, least, 0));
  return weights;
}

// What the amplifier law alone asks for, and what is left of that within the limits.
struct PlainStep {
  PlainStep(const Iterate& at, const Cost& cost, bool may_revive) {
    const Array amplitudes = at.amplitudes();
    wanted = cost.law->weights_for(amplitudes);
    held =
        predict(wanted, at, cost.limits, cost.limits.any() ? 1 / cost.slope_level(amplitudes, at.slopes) : 0);
    has_revived = may_revive && (at.slopes * held.level > cost.law->thresholds() && at.weights == 0).any();
    if (!has_revived) return;
    wanted = cost.law->weights_for(amplitudes_with_revival(at, *cost.law, held.level));
    held = predict(wanted, at, cost.limits, held.level);
  }

  Array wanted;
  Prediction held;
  bool has_revived;
};

}  // namespace

Array plain_step(const Iterate& at, const Cost& cost) {
  return floored(PlainStep(at, cost, true).held.weights);
}

WeightSteps::WeightSteps(Interrupt& interrupt)
    : interrupt_(interrupt), acceleration_({first_length, largest_extra}) {}

// The limits come after the acceleration, which would otherwise swing about them.
Array WeightSteps::next(const Iterate& at, const Cost& cost, bool may_revive) {
  PlainStep step(at, cost, may_revive);
  plain_ = std::move(step.held.weights);
  if (cost.law->is_smooth()) return mix(at);
  // An antenna that is off, or has just come back, has the gain 1.
  constexpr double tiny = 1e-300;
  gains_ = (plain_ * step.held.level + tiny) / (at.weights + tiny);
  if (step.has_revived) gains_ = (at.weights > 0).select(gains_, 1);
  Array weights = step.wanted * acceleration_.extra_factors(gains_);
  if (!cost.limits.any()) return floored(std::move(weights));
  // Antennas at their own limits take plain steps.
  acceleration_.restart(
      positive_entries(plain_ * at.slopes * step.held.level - (1 - 1e-12) * cost.limits.antenna));
  return floored(predict(weights, at, cost.limits, step.held.level).weights);
}

Array WeightSteps::retreat() {
  acceleration_.restart();
  anderson_.forget();
  return floored(plain_);
}

// Under a smooth law no antenna goes off, and the iteration is nearly linear in the logarithms of the
// weights. Anderson's method is then far quicker than momentum. Each weight counts by its antenna's cost.
Array WeightSteps::mix(const Iterate& at) {
  plain_ = floored(std::move(plain_));
  const auto stays_on = at.weights > 0 && plain_ > 0;
  const Array from = stays_on.select(at.weights, 1).log(), to = stays_on.select(plain_, 1).log();
  const Array importance = (at.weights * at.slopes.square() / at.trace()).sqrt();
  size_ = std::sqrt(((to - from) * importance).square().sum());
  // The scale of a starting point is arbitrary, and would mislead the mix.
  if (std::exchange(is_first_, false)) return plain_;
  const Array extra = anderson_.mix(from, to, importance, interrupt_) - to;
  return plain_ * extra.max(-largest_mixed_extra).min(largest_mixed_extra).exp();
}

}  // namespace cfcore
