#include "cost/limits.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {

Array Limits::load(const Array& amplitudes) const {
  Array shares = amplitudes / antenna;
  for (const Budget& budget : budgets) {
    const double share = std::sqrt(budget.squared_norm(amplitudes)) / budget.limit;
    for (Index n = budget.first; n < budget.first + budget.size; ++n) shares[n] = std::max(shares[n], share);
  }
  return shares;
}

Limits Limits::tightened(double share) const {
  Limits lower = *this;
  lower.antenna *= 1 - share;
  for (Budget& budget : lower.budgets) budget.limit *= 1 - share;
  return lower;
}

Array Limits::ceilings() const {
  Array most = antenna;
  for (const Budget& budget : budgets) {
    for (Index n = budget.first; n < budget.first + budget.size; ++n)
      most[n] = std::min(most[n], budget.limit);
  }
  return most;
}

// They are min(limit, scale * pull), where each AP takes the largest scale that its budget allows.
void Limits::fill(const Array& pull, Array& amplitudes) const {
  amplitudes.resize(pull.size());
  const auto fill_range = [&](Index begin, Index end, double scale) {
    for (Index n = begin; n < end; ++n) amplitudes[n] = std::min(antenna[n], scale * pull[n]);
  };
  fill_range(0, pull.size(), std::numeric_limits<double>::max());  // infinity times no pull would be NaN
  for (const Budget& budget : budgets) {
    if (budget.of(amplitudes).maxCoeff() == 0) continue;  // as for most APs in a network search
    // Each round holds more antennas at their limits, which leaves more of the budget for the others.
    const Index end = budget.first + budget.size;
    double scale = 0;
    while (true) {
      double room = budget.limit * budget.limit, wanted = 0;
      for (Index n = budget.first; n < end; ++n) {
        if (scale * pull[n] >= antenna[n]) {
          room -= antenna[n] * antenna[n];
        } else {
          wanted += pull[n] * pull[n];
        }
      }
      const double next = wanted > 0 ? std::sqrt(std::max(room, 0.0) / wanted) : 0;
      if (!(next > scale) || next == infinity) break;
      scale = next;
    }
    fill_range(budget.first, end, scale);
  }
}

double Limits::largest_trace(const Array& weights) const {
  Array power = antenna.square();
  for (const Budget& budget : budgets) {
    double room = budget.limit * budget.limit;
    Index lightest = 0;
    budget.of(weights).minCoeff(&lightest);
    if (power[budget.first + lightest] >= room) {  // the usual case, which needs no sorting
      power.segment(budget.first, budget.size).setZero();
      power[budget.first + lightest] = room;
      continue;
    }
    Indices order = all_indices(budget.size);
    sort_descending(order, -budget.of(weights));
    for (const Index i : order) room -= power[budget.first + i] = std::min(power[budget.first + i], room);
  }
  return (power / weights).sum();
}

Array Limits::hold(Array weights, const Array& slopes) const {
  if (!any()) return weights;
  const Array most = antenna / slopes.max(1e-300);
  Array amplitudes = weights.min(most.derived()) * slopes;
  for (const Budget& budget : budgets) {
    const double multiplier = budget.hold(amplitudes, slopes, 0, 1e-14, [&](Index n, double trial) {
      const double held = weights[n] / (1 + trial * weights[n]);
      return held < most[n] ? Yield{held * slopes[n], held * held * slopes[n]} : Yield{antenna[n], 0};
    });
    weights.segment(budget.first, budget.size) /= 1 + multiplier * budget.of(weights);
  }
  return weights.min(most.derived());
}

Vector<Ball> Limits::balls_over(const Indices& antennas, const Array& amplitudes,
                                const Array& multipliers) const {
  Vector<Ball> balls;
  for (Index b = 0, p = 0; b < length(budgets); ++b) {
    const Budget& budget = budgets[b];
    Ball ball{{}, 0, multipliers[b]};
    double room = budget.limit * budget.limit;
    for (Index n = budget.first; n < budget.first + budget.size; ++n) {
      while (p < length(antennas) && antennas[p] < n) ++p;
      if (p < length(antennas) && antennas[p] == n) {
        ball.variables.push_back(p);
      } else {
        room -= amplitudes[n] * amplitudes[n];
      }
    }
    ball.radius = std::max(std::sqrt(std::max(room, 0.0)), 1e-8 * budget.limit);
    if (!ball.variables.empty()) balls.push_back(std::move(ball));
  }
  return balls;
}

}  // namespace cfcore
