// The steps of a pass over bundles of subcarriers, as each instruction set's build offers them.
// See docs/how-it-works/rates.md.
//
// A bundle has one unit direction v_j and one power p_j for each stream j. Behind its unit MMSE receiver u,
// on subcarrier q, the stream sees the row h_qj = u^H H_q, with H_q in units of the noise amplitude. Its SINR
// is
//
//   gain_qj p_j / (1 + sum over i of coupling_qji p_i),   gain_qj = |h_qj v_j|^2,
//
// where the coupling holds |h_qj v_i|^2 for the other streams, and the leakage v_i^H C_j v_i for all.
#pragma once

#include <cstddef>

#include "kernels/channel.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// What stays the same through a solve. The channel's "users" are rows here, one for each receive antenna.
struct StreamLayout {
  Index users() const { return length(first_row) - 1; }
  Index streams() const { return length(user_of_stream); }
  Index bundles() const { return length(first_subcarrier) - 1; }
  Index rows_of(Index user) const { return first_row[user + 1] - first_row[user]; }
  Index size_of(Index bundle) const { return first_subcarrier[bundle + 1] - first_subcarrier[bundle]; }
  bool is_served(Index bundle, Index user) const { return served[bundle * users() + user]; }

  // For each user or bundle, with the total at the end.
  Indices first_row, first_stream, first_subcarrier;
  Indices user_of_stream;
  Vector<char> served;  // (bundles, users)
  double max_sinr;
};

// The streams of all bundles, in a form that only a kernel of their precision reads.
struct Streams {
  Precision precision = Precision::full;
  Vector<std::byte> directions, powers;
  Vector<std::byte> knees;  // as in Utility; empty without max_sinr
};

// The prices at which streams are stepped.
struct RatePrices {
  const double* weights;       // x. Antennas of weight zero leave the directions.
  const double* user_weights;  // w
};

// At a low SINR, water-filling answers a slight change of a price with a vast one of the power, and the two
// would swing. So a stream's power moves, relatively, by at most `most` times as much as its price. One with
// little or no power moves as if it had that of its user's usual rate.
struct PowerReach {
  double most;
  const double* usual_rates;
};

// RateModel says what each function does. Results that hold a value for each user are means over the
// subcarriers.
class RateKernel {
 public:
  struct Step {
    Vector<double> rates;
    double change;
  };
  static constexpr Index response_parts = 4;  // the change of the rates, the trace, and the slope of each

  virtual ~RateKernel() = default;

  // An earlier precoder may be null. Its powers are multiplied by `power_scale`.
  virtual Streams start(const double* weights, const Number* earlier, double power_scale) = 0;
  virtual Streams from_single(const Streams& streams) const = 0;
  virtual void scale_powers(Streams& streams, const double* by_user) const = 0;

  virtual Vector<double> receive(Streams& streams, const double* weights) = 0;
  virtual Step step_directions(Streams& streams, RatePrices prices, bool has_momentum, double share) = 0;
  virtual Vector<double> plan_powers(Streams& streams, const double* user_weights,
                                     const PowerReach& reach) = 0;
  virtual Vector<double> response(Streams& streams, const double* factors, bool with_rates) = 0;
  virtual Step step_powers(Streams& streams, const double* user_weights, const double* factors,
                           double share) = 0;

  virtual void step_knees(Streams& streams, double share) = 0;
  virtual double knee_slack(Streams& streams, const double* user_weights) = 0;
  virtual bool trim_powers(Streams& streams) = 0;  // false if there was nothing to trim

  virtual Vector<double> scaled_rates(Streams& streams, double factor) = 0;
  virtual Vector<double> gains(Streams& streams) = 0;  // summed over each user's streams
  virtual Table antenna_power(Streams& streams) = 0;   // (antennas, users)
  // Stream j of a user gets the column of their row j, times `magnitude`.
  virtual void write(Streams& streams, double magnitude) = 0;
};

}  // namespace cfcore
