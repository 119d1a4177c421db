// Newton's method on the optimality conditions s_n = f'(t_n), with a line search. steps.hpp has the steps.
// See "Zero forcing" and "Limits" in docs/how-it-works/solver.md.
#pragma once

#include <optional>

#include "solver/curvature.hpp"
#include "solver/run.hpp"

namespace cfcore {

inline constexpr double newton_reach = 0.1;  // the distance within which it needs no first-order steps
inline constexpr double short_step = 0.02;   // a distance from which steps hold no more surprises

// Duals that are further off would spoil the next step.
inline double dual_tolerance_at(double distance) { return 0.3 * std::min(distance, newton_reach); }

enum class Next { first_order, newton, mean_field, finish };

// What one stage of a solve hands to the next.
struct Stage {
  Iterate at;
  Next next = Next::first_order;
  std::optional<Curvature> curvature = {};
  bool steps_in_amplitudes = false;  // and not in the weights, as limits and other laws need
  bool took_whole_step = false;      // which gives exact zeros
  bool tried_mean_field = false;
};

// Until the run ends, or until limits turn out to keep so many antennas on that the mean field is quicker.
Stage newton(Run& run, Stage from);

}  // namespace cfcore
