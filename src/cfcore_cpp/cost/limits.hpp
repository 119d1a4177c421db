// The set that the amplitudes must lie in: t_n <= r_n for each antenna, and for some APs a budget on the norm
// of their antennas' amplitudes. See "Limits" in docs/how-it-works/solver.md.
#pragma once

#include <cmath>

#include "linalg/ball_qp.hpp"

namespace cfcore {

// The most, relatively, by which a certified amplitude passes its limit. It keeps the excess in power, with
// its rounding, under 1e-9.
inline constexpr double largest_excess = 2.5e-10;

// From this load on, an antenna counts as held back by its limit.
inline constexpr double held_load = 0.97;

// An antenna's amplitude at some multiplier of its budget, and how fast it falls as that rises.
struct Yield {
  double amplitude, fall;
};

// The limit on all antennas of one AP together, or on those of all APs.
struct Budget {
  auto of(const Array& values) const { return values.segment(first, size); }
  double squared_norm(const Array& values) const { return of(values).square().sum(); }

  // If the amplitudes pass the budget, lowers them to it, and returns the multiplier that does so. At a
  // multiplier m, antenna n gives yield(n, m), whose amplitude is at most pull[n] / m.
  template <class Function>
  double hold(Array& amplitudes, const Array& pull, double guess, double accuracy, Function yield) const {
    if (squared_norm(amplitudes) <= limit * limit) return 0;
    double low = 0, high = std::sqrt(squared_norm(pull)) / limit, multiplier = std::min(guess, high);
    for (int step = 0;; ++step) {  // Newton's method on one over the norm, within a bracket
      double squares = 0, fall = 0;
      for (Index n = first; n < first + size; ++n) {
        const Yield own = yield(n, multiplier);
        amplitudes[n] = own.amplitude;
        squares += own.amplitude * own.amplitude;
        fall += own.amplitude * own.fall;
      }
      const double excess = std::sqrt(squares) / limit - 1;
      if (std::abs(excess) < accuracy || step == 100) return multiplier;
      (excess > 0 ? low : high) = multiplier;
      multiplier += excess * squares / fall;
      if (!(low < multiplier && multiplier <= high)) multiplier = (low + high) / 2;
    }
  }

  Index first, size;  // its antennas
  double limit;       // on the norm of their amplitudes
};

struct Limits {
  // Empty if there is no limit of either kind. An entry is infinite only within a budget.
  Array antenna;
  Vector<Budget> budgets;

  bool any() const { return antenna.size() > 0; }
  // For each antenna, the share that is used of its limit or of its AP's budget, whichever is more.
  Array load(const Array& amplitudes) const;
  bool holds_any(const Array& amplitudes) const { return any() && load(amplitudes).maxCoeff() > held_load; }
  // With every amplitude lower by this share.
  Limits tightened(double share) const;
  // The most that each antenna could have alone.
  Array ceilings() const;
  // The amplitudes within the limits that have the largest sum(pull * t).
  void fill(const Array& pull, Array& amplitudes) const;
  // The largest sum(t^2 / weights) within the limits. All weights are positive.
  double largest_trace(const Array& weights) const;
  // Lowers the weights as little as keeps weights * slopes within the limits. A budget adds one multiplier to
  // one over each weight of its AP.
  Array hold(Array weights, const Array& slopes) const;
  // The budgets as constraints of a programme in the amplitudes of `antennas`, while all other antennas keep
  // their `amplitudes`. `multipliers` has a guess for each budget.
  Vector<Ball> balls_over(const Indices& antennas, const Array& amplitudes, const Array& multipliers) const;
};

}  // namespace cfcore
