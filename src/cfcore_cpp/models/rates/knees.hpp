// How one block treats max_sinr: by the method of multipliers, whose multipliers are the utilities' knees.
// See "The highest SINR" in docs/how-it-works/rates.md.
#pragma once

#include "models/rates/block_streams.hpp"

namespace cfcore {

template <class Real>
class Knees {
  using Vec = Lanes<Real>;
  static constexpr double usual_step = 0.7, largest_ratio = 3;
  // A knee stays above this share of its stream's highest in the bundle, so that it can come back soon.
  static constexpr double least_share = 0.01, least_knee = 1e-8;
  static constexpr double trimmed_excess = 1e-6;  // by which a stream may stay above max_sinr
  static constexpr int most_trimming_sweeps = 100;

 public:
  // Multiplies each knee by about (1 + max_sinr) / (1 + SINR) to the power of the step.
  static void step(const BlockStreams<Real>& block, double share) {
    const Vec top = Vec::all(1 + block.layout.max_sinr);
    const double largest = (largest_ratio - 1) / (largest_ratio + 1);
    for (Index j = 0; j < block.streams(); ++j) {
      Vec highest = Vec::all(0);
      for (Index entry = j; entry < block.entries(); entry += block.streams()) {
        const Vec level = 1 + block.tables.sinrs[entry];
        const Vec distance =
            smaller(larger((top - level) / (top + level), Vec::all(-largest)), Vec::all(largest));
        const Vec move = (usual_step * share) * distance;
        Vec& knee = block.knees[entry];
        knee = smaller(knee * (1 + move) / (1 - move), top);
        highest = larger(highest, where(block.tables.gains.gain[entry] > 0, knee));
      }
      const Vec least = larger(least_share * highest, Vec::all(least_knee));
      for (Index entry = j; entry < block.entries(); entry += block.streams())
        block.knees[entry] = larger(block.knees[entry], least);
    }
  }

  // At the optimum, more rate counts fully below max_sinr, and not at all above it.
  static Vec slack(const BlockStreams<Real>& block) {
    const Vec cap = Vec::all(block.layout.max_sinr);
    Vec sum = Vec::all(0);
    block.for_each_entry([&](Index entry, Index j) {
      const Vec sinr = block.tables.sinrs[entry], share = block.utility(entry).share(sinr);
      const Vec excess_share = where(sinr > cap, share, share - Vec::all(1));
      sum = sum + where(sinr > 0, block.weight(j) * excess_share * rate_change(cap, sinr));
    });
    return sum;
  }

  // Says whether there was anything to trim. Less power for one stream raises the SINRs of the others.
  static bool trim(const BlockStreams<Real>& block) {
    int sweeps = 0;
    for (; sweeps < most_trimming_sweeps; ++sweeps) {
      bool has_moved = false;
      for (Index j = 0; j < block.streams(); ++j) {
        const Vec enough = block.power_for_max_sinr(j);
        const auto is_above = block.powers[j] > (1 + trimmed_excess) * enough;
        block.powers[j] = where(is_above, enough, block.powers[j]);
        has_moved |= holds_anywhere<Real>(is_above);
      }
      if (!has_moved) break;
      block.measure(block.powers);
    }
    return sweeps > 0;
  }
};

}  // namespace cfcore
