// What the directions of a block of bundles and its powers tell each other. kernel.hpp has the terms.
#pragma once

#include <type_traits>

#include "kernels/lanes.hpp"
#include "runtime/memory.hpp"

namespace cfcore {

template <class Real>
struct Smallest {
  static constexpr bool is_single = std::is_same_v<Real, float>;
  // These keep a vector of zeros from being divided by its norm, and give it a direction.
  static constexpr double square = is_single ? 1e-36 : 1e-300, amplitude = is_single ? 1e-12 : 1e-60;
  // The share of a bundle's cost by which its term must fall, for that to be more than rounding.
  static constexpr double fall = is_single ? 1e-6 : 1e-10;
};

template <class Real>
struct StreamGains {
  Vector<Lanes<Real>> gain;        // (subcarriers, streams)
  Vector<Lanes<Real>> coupling;    // (subcarriers, streams, streams)
  Vector<Lanes<Real>> price;       // for each stream: of a watt, v^H X^-1 v
  Vector<Lanes<Real>> last_price;  // the same for the directions before a step
};

// A step of the directions, to  v_j = (X^-1 + Z_j)^-1 sum_q h_qj^H pull_qj.  Z_j sums price h^H h over the
// other streams, and price C over all. That price is what a stream loses by a watt of interference, and its
// pull is what it gains by more amplitude h_qj v_j.
//
// Damping and momentum act on the receivers times their pulls, and not on the directions, which therefore
// follow the weights x at once.
template <class Real>
struct DirectionStep {
  Vector<Lanes<Real>> root_price, pull;  // (subcarriers, streams)
  Lanes<Real> share, momentum;           // of the step to take, and of the last one to add
};

}  // namespace cfcore
