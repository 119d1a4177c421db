// A solve goes through stages: first-order steps, Newton's method and the mean field. This is what they
// share.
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

// Whether a Hessian over this many antennas costs no more than a few passes.
bool is_affordable(const Run& run, Index antennas);
// Whether so few antennas are on that a Hessian is possible at all. It also covers up to half as many that
// are off.
inline bool fits_a_hessian(const Array& weights) {
  return weights.size() <= 4096 || count_positive(weights) <= 4096;
}
// Scales the weights so that the slopes of free antennas are their marginal costs.
void normalise(Iterate& at, const Cost& cost);

// By this share, an antenna's slope must be below its threshold for it to be surely of no use.
double idle_margin(const Goal& goal);
// A small gap alone would let an antenna that should be off keep a trace of power. These are such antennas of
// a normalised point.
Indices idle_antennas(const Iterate& at, const Goal& goal);

}  // namespace cfcore
