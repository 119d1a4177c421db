// The directions of one pass, before any powers are chosen for them. Everything is in the caller's units.
//
// With downlink powers p, user k's SINR is  p_k / ((coupling p)_k + noise_k), and the antennas send
// `power` times p watts. With uplink powers q it is  q_k / ((coupling^T q)_k + gathered_k). Where the two
// give the same SINRs, the trace sum(watts / weights) is q . noise.
// See "Objectives" in docs/how-it-works/solver.md.
#pragma once

#include "linalg/dense.hpp"
#include "linalg/m_matrix.hpp"
#include "models/point.hpp"

namespace cfcore {

inline constexpr double useless_error = 1e-2;  // from this relative error on, rounding has swamped a pass

// What fixes the directions. Each of the powers is the uplink power times its user's noise, which is the
// uplink power at unit noise. Multiplying the weights and dividing the powers by one factor changes nothing.
struct Uplink {
  Array weights;  // for each antenna
  Array powers;   // for each user; zero leaves them out
  Array sinr;     // about what each user will get, which keeps rounding small
  // Empty, or positive for users who get a little power only to learn their direction. Their rounding does
  // not count.
  Array is_probe = {};
};

struct Beams {
  // The noise that each direction gathers in the uplink, where an antenna's is one over its weight.
  Array uplink_noise(const Array& weights) const {
    return transposed_times(power, (weights > 0).select(weights.inverse(), 0));
  }
  Array uplink_sinr(const Array& powers, const Array& weights) const {
    const Array sent = powers / noise;
    return sent / (transposed_times(coupling, sent) + uplink_noise(weights));
  }
  // For all users, at the beams' own weights. Where the beams cannot give these SINRs, their own powers stand
  // in.
  Array uplink_powers_for(const Array& sinr) const {
    Array powers = (sinr > 0).select(uplink.powers, 0);
    const MMatrix system(pick(sinr, users).max(1e-100).inverse(), coupling);
    if (system.is_regular())
      put(powers, users, system.solve_transposed(uplink_noise(uplink.weights)) * noise);
    return (sinr > 0).select(powers, 0);
  }
  Array downlink_sinr(const Array& sent) const { return sent / (times(coupling, sent) + noise); }

  bool is_usable() const { return error < useless_error; }
  // The most by which rounding can have moved an SINR, as a factor.
  double error_factor() const { return 1 + 2 * error; }

  Indices users;  // those who have a power and a channel. All that follows is for them alone.
  Matrix coupling;
  Array noise;
  Matrix power;             // (antennas, users)
  double error = infinity;  // relative, from rounding
  Point point;              // the weights and duals with which `Model::evaluate` has these directions
  Matrix leakage = {};      // the part of the coupling that comes through estimation errors
  Uplink uplink = {};       // that they were made for
};

}  // namespace cfcore
