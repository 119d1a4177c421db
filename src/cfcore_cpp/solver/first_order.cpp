#include "solver/first_order.hpp"

#include <algorithm>
#include <cmath>

#include "solver/curvature.hpp"

namespace cfcore {
namespace {

constexpr double largest_extra_factor = 2;  // on a plain step; more would overshoot what a slope tells
constexpr double affordable_passes = 12;    // what a Hessian may cost
constexpr Index usual_largest_set = 1024, largest_set_per_user = 4;
constexpr int most_first_order_steps = 100;
constexpr double allowed_cost_rise = 1.001, allowed_sampled_rise = 1.05;  // else the plain step is taken
constexpr double first_hessian_dual_tolerance = 0.1;
// From this step on, an antenna goes off if it has under this share of the largest weight, and falls by more
// than `telling_fall` over the step's number.
constexpr int first_dropping_step = 2;
constexpr double weak_share = 0.04, telling_fall = 0.9;
// The first steps are long, and need slopes only to some per cent. Later ones choose the antennas.
constexpr Index few_subcarriers = 64, many_subcarriers = 384, steps_on_few = 3;

// A multiplicative step cannot leave zero, so an antenna that is off and wanted gets a small weight.
Array amplitudes_with_revival(const Iterate& at, const AmplifierLaw& law) {
  Array amplitudes = at.amplitudes();
  if (!(at.weights == 0 && at.slopes > 0).any()) return amplitudes;
  const double total = amplitudes.sum(), typical = total / static_cast<double>(count_positive(amplitudes));
  const double marginal = dot(amplitudes, law.marginal(amplitudes)) / total;
  const Array wanted = law.response(at.slopes * (marginal * total / at.trace()),
                                    Array::Constant(amplitudes.size(), marginal / typical));
  return (at.weights > 0).select(amplitudes, wanted.min(typical));
}

void keep_largest(Array& weights, Index count) {
  Indices on = positive_entries(weights);
  sort_descending(on, weights);
  for (Index rank = count; rank < length(on); ++rank) weights[on[rank]] = 0;
}

// Limits that are half-way, in dB, from the amplitudes to the real ones.
Limits half_way(Limits limits, const Array& amplitudes) {
  limits.antenna = (amplitudes > 0).select((limits.antenna * amplitudes).sqrt(), infinity);
  for (Budget& budget : limits.budgets) {
    const double norm = std::sqrt(budget.squared_norm(amplitudes));
    budget.limit = norm > 0 ? std::sqrt(budget.limit * norm) : infinity;
  }
  return limits;
}

}  // namespace

Array fixed_point_step(const Iterate& at, const Cost& cost) {
  Array weights = cost.law->weights_for(amplitudes_with_revival(at, *cost.law));
  if (cost.limits.any()) weights = half_way(cost.limits, at.amplitudes()).hold(std::move(weights), at.slopes);
  // Far below any effect, and far above the numbers that underflow or slow the processor.
  return (weights > 0).select(weights.max(1e-100 * weights.maxCoeff()), weights);
}

Array step_to_limits(const Iterate& at, const Cost& cost) {
  const Array slopes = at.slopes / cost.slope_level(at.amplitudes(), at.slopes);
  return cost.limits.hold(cost.law->weights_for(amplitudes_with_revival(at, *cost.law)), slopes);
}

Array bold_step(const Iterate& at, const Cost& cost) {
  const Array plain = fixed_point_step(at, cost);
  if (cost.law->is_smooth()) return plain;
  const Array factors = plain / at.weights / cost.slope_level(at.amplitudes(), at.slopes);
  return plain *
         (at.weights > 0)
             .select(
                 (factors * factors.sqrt()).sqrt().max(1 / largest_extra_factor).min(largest_extra_factor),
                 1.0);
}

bool is_affordable(const Run& run, Index antennas) {
  return run.model().hessian_effort(antennas, run.accuracy().allows_rough_hessians()) <= affordable_passes;
}

Index largest_set(const Model& model) {
  return std::max<Index>(usual_largest_set, largest_set_per_user * model.users());
}

namespace {

// The fixed point with momentum on the logarithms of the weights.
class Momentum {
 public:
  explicit Momentum(Index antennas) : velocity_(Array::Ones(antennas)) {}

  void reset() { velocity_.setOnes(); }

  // The factors by which a step goes beyond the plain one. `gains` are as in `take_steps`.
  Array push(const Array& gains, int step) {
    Array extra = gains;
    if (step == 0) velocity_ = extra;  // from so far off, the second step would be like the first
    // An antenna that has turned round would only swing, so it starts again from a plain step.
    for (Index n = 0; n < extra.size(); ++n) {
      const bool changed_direction = (extra[n] - 1) * (velocity_[n] - 1) < 0;
      extra[n] = select(changed_direction, 1, extra[n] * velocity_[n]);
    }
    extra = extra.sqrt().max(1 / largest_extra_factor).min(largest_extra_factor);
    velocity_ = gains * extra;
    return extra;
  }

 private:
  Array velocity_;  // the last step's factors
};

// Switches off the antennas that are weak and still falling. As steps go on, a smaller fall is telling.
void drop_fading(Array& weights, const Array& gains, int step) {
  if (step < first_dropping_step) return;
  const double falling = 1 - telling_fall / step, weak = weak_share * weights.maxCoeff();
  for (Index n = 0; n < weights.size(); ++n) {
    const bool holds = gains[n] >= falling, is_strong = weights[n] >= weak;
    weights[n] *= holds | is_strong;
  }
}

Index enough_subcarriers(const Model& model, int pass) {
  if (pass != steps_on_few) return pass < steps_on_few ? few_subcarriers : many_subcarriers;
  return std::clamp(model.units().channel.subcarriers / 8, few_subcarriers, many_subcarriers);
}

Iterate take_steps(Run& run, Iterate at, int steps) {
  const Index most_antennas = largest_set(run.model());
  const bool sampling = at.quality.sampled;
  const AmplifierLaw& law = *run.goal().cost.law;
  const Limits& limits = run.goal().cost.limits;
  Momentum momentum(at.weights.size());
  for (int step = 0; !run.must_stop(at) && !run.meets_goal(at); ++step) {
    const Array amplitudes = at.amplitudes();
    const bool is_held = step > 0 && limits.holds_any(amplitudes);
    const double cost = is_held ? infinity : law.value(amplitudes);  // which limits may raise
    // Each slope over its marginal cost, with a mean of 1. A plain step multiplies the weights by them.
    Array gains = law.over_marginal(at.slopes, amplitudes);
    const double level = is_held ? run.goal().cost.slope_level(amplitudes, at.slopes)
                                 : dot(amplitudes, gains) / amplitudes.sum();
    gains = (gains * (1 / level)).max(1e-30);
    Array plain = law.weights_for(amplitudes), weights;
    if (step == 0 && count_positive(at.weights) < at.weights.size()) {
      weights = law.weights_for(amplitudes_with_revival(at, law));
    } else if (is_held) {
      const Array slopes = at.slopes / level;
      plain = limits.hold(plain, slopes);
      weights = momentum.push((amplitudes > 0).select(plain * slopes / amplitudes, gains), step) * plain;
    } else {
      weights = momentum.push(gains, step);
      weights *= plain;
    }
    drop_fading(weights, gains, step);
    const Index on = count_positive(weights);
    const bool last = step + 1 >= steps && (step + 1 >= most_first_order_steps || is_affordable(run, on));
    if (last && on > most_antennas) keep_largest(weights, most_antennas);

    const auto measure = [&](const Array& trial) {
      Request request;
      request.previous = &at;
      if (sampling)
        (last ? request.leeway.hessian_subcarriers : request.leeway.subcarriers) =
            enough_subcarriers(run.model(), step + 1);
      if (last) {
        request.hessian_antennas = working_set(trial, at, law);
        request.dual_tolerance = first_hessian_dual_tolerance;
      }
      return run.measure(trial, request);
    };
    Iterate next = measure(weights);
    const double rise = (last ? on >= most_antennas : on == most_antennas) ? infinity
                        : at.quality.sampled                               ? allowed_sampled_rise
                                                                           : allowed_cost_rise;
    if (!(next.valid() && law.value(next.amplitudes()) < rise * cost) && step > 0 && !run.exhausted()) {
      momentum.reset();
      next = measure(plain);  // only limits can make this raise the cost
    }
    at = std::move(next);
    if (last) break;
  }
  return at;
}

}  // namespace

Iterate measure_start(Run& run, bool with_slope_terms) {
  Request request;
  request.leeway.subcarriers = enough_subcarriers(run.model(), 0);
  request.slope_terms = with_slope_terms;
  return run.measure_equal_weights(request);
}

Iterate approach(Run& run, Iterate at, int steps) {
  const bool sampled = at.quality.sampled;
  Iterate near = take_steps(run, std::move(at), steps);
  // A sample can make an antenna seem useless that another subcarrier cannot do without.
  return near.valid() || !sampled ? near : take_steps(run, run.measure_equal_weights(), steps);
}

}  // namespace cfcore
