// What a stream's SINR is worth on a subcarrier, in nats.
#pragma once

#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"

namespace cfcore {

// ln((1 + to) / (1 + from)), to rounding however short the step is. With the larger of that ratio and its
// inverse written as 1 + d, square roots bring d down to where the series of atanh(d / (2 + d)) is short.
template <class Real>
CFCORE_INLINE Lanes<Real> rate_change(Lanes<Real> from, Lanes<Real> to) {
  using Vec = Lanes<Real>;
  constexpr int terms = std::is_same_v<Real, float> ? 5 : 11, most_roots = 12;
  Vec scaled = (to - from) / (1 + smaller(from, to)), d = magnitude(scaled);
  for (int roots = 0; roots < most_roots && holds_anywhere<Real>(d > 0.5); ++roots) {
    const Vec shrink = 1 / (1 + root(1 + d));
    d = d * shrink;
    scaled = 2 * shrink * scaled;
  }
  const Vec inverse = 1 / (2 + d), square = (d * inverse) * (d * inverse);
  Vec series = Vec::all(0);
  unrolled(Size<terms>{}, [&](int k) { series = 2.0 / (2 * (terms - k) - 1) + square * series; });
  return scaled * inverse * series;
}

// The utility is the rate, until 1 + SINR reaches a knee. Beyond it the utility levels off, and more rate
// counts only by the share (knee / (1 + SINR))^2. Without max_sinr there is no knee.
template <class Real>
struct Utility {
  using Vec = Lanes<Real>;

  Vec share(Vec sinr) const {
    if (!knee) return Vec::all(1);
    const Vec ratio = smaller(*knee / (1 + sinr), Vec::all(1));
    return ratio * ratio;
  }
  Vec change(Vec from, Vec to) const {
    if (!knee) return rate_change(from, to);
    const Vec bend = larger(*knee - Vec::all(1), Vec::all(0));  // the SINR at the knee
    return rate_change(smaller(from, bend), smaller(to, bend)) + 0.5 * (share(from) - share(to));
  }

  const Vec* knee;
};

}  // namespace cfcore
