// What a pass's directions do to the users, and the powers that follow. The symbols are those of kernel.hpp.
// See "SINR targets" in docs/how-it-works/certificates.md.
#pragma once

#include "linalg/m_matrix.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// One entry for each user. For a user who is served nowhere, all but the target are zero.
struct Demands {
  Array targets;
  Array samples;  // the subcarriers that their means run over
  Array noise;
};

// With downlink powers p, user k's SINR is  p_k samples_k gain_k^2 / ((interference p)_k + u_k).
class Links {
 public:
  Links(const Demands& demands, const Array& uplink, const Moments& moments, const Table& leakage);

  // S = backoff diag(samples gain^2 / targets) - interference. It is regular exactly if some powers meet the
  // targets, each divided by `backoff`.
  MMatrix system(double backoff) const;
  // The least back-off that uplink powers with sum(u) = total_power allow, and the factors that give them.
  // `noise` is what each direction gathers in the uplink.
  Perron balance(const Array& noise, double total_power) const;
  // Each user's target over their SINR, in the uplink as it is and in the downlink. Zero if not served.
  Array uplink_shortfall() const;
  Array downlink_shortfall(const Array& downlink) const;
  // The manual's B. Every precoder that meets the targets has sum(slopes * t) >= B, for any downlink powers.
  double bound(const Array& downlink) const;

  const Demands& demands;
  Array mse, gain;          // the mean of c_kk, and one minus that
  Array normalised_uplink;  // u, as in Uplink and summed over subcarriers. Once settled it sums to the trace.
  Matrix interference;

 private:
  Array signal_over_target() const;
};

}  // namespace cfcore
