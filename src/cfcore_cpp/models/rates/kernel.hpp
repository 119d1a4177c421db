// The directions and receivers of one pass over bundles of subcarriers, as each instruction set's build
// offers them. See docs/how-it-works/rates.md.
//
// A bundle has one unit direction v_j and one power p_j for each stream j. Behind its unit MMSE receiver u,
// on subcarrier q, the stream sees the row h_qj = u^H H_q, with H_q in units of the noise amplitude. Its SINR
// is
//
//   gain_qj p_j / (1 + sum over i of coupling_qji p_i),   gain_qj = |h_qj v_j|^2,
//
// where the coupling holds |h_qj v_i|^2 for the other streams, and the leakage v_i^H C_j v_i for all.
#pragma once

#include "kernels/channel.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// What stays the same through a solve. The channel's "users" are rows here, one for each receive antenna.
struct StreamLayout {
  Index users() const { return length(first_row) - 1; }
  Index streams() const { return length(user_of_stream); }
  Index bundles() const { return length(first_subcarrier) - 1; }
  Index size_of(Index bundle) const { return first_subcarrier[bundle + 1] - first_subcarrier[bundle]; }
  bool is_served(Index bundle, Index user) const { return served[bundle * users() + user]; }

  // For each user or bundle, with the total at the end.
  Indices first_row, first_stream, first_subcarrier;
  Indices user_of_stream;
  Vector<char> served;  // (bundles, users)
};

// In a form that only the kernel reads. `last` holds those of the last step before it was extrapolated.
struct Directions {
  Vector<double> present, last;
};

// A step of all directions, to  v_j = (X^-1 + Z_j)^-1 sum_q h_qj^H sqrt(price_qj) pull_qj.  Z_j sums price
// h^H h over the other streams, and price C over all.
struct DirectionStep {
  Vector<double> root_price, pull;  // (subcarriers, streams)
  Vector<double> share, momentum;   // for each bundle: of the step to take, and of the last one to add
};

struct StreamGains {
  Vector<double> gain;        // (subcarriers, streams)
  Vector<double> coupling;    // (subcarriers, streams, streams)
  Vector<double> price;       // (bundles, streams): of a watt, v^H X^-1 v
  Vector<double> last_price;  // the same for the directions before a step
};

class RateKernel {
 public:
  virtual ~RateKernel() = default;

  // The right singular vectors of each user's rows, stacked over a bundle. With an earlier precoder, its
  // columns that are not zero take their place, and `powers` gets theirs. It may be null.
  virtual Directions start(const double* weights, const Number* earlier, double* powers) = 0;
  // Takes the step if there is one, which must follow a pass at the same directions, and finds the receivers.
  // Antennas of weight zero leave the directions. `powers` is (bundles, streams).
  virtual void run(const double* weights, const double* powers, const DirectionStep* step,
                   Directions& directions, StreamGains& gains) = 0;
  // (antennas, users), in the mean over the subcarriers.
  virtual Table antenna_power(const Directions& directions, const double* powers) = 0;
  // Stream j of a user gets the column of their row j, times `magnitude`.
  virtual void write(const Directions& directions, const double* powers, double magnitude) = 0;
};

}  // namespace cfcore
