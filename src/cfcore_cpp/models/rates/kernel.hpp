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
  // Of the precoder. A user's stream j has the column of their row j.
  Index column_of(Index stream) const {
    return first_row[user_of_stream[stream]] + stream - first_stream[user_of_stream[stream]];
  }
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
  const double* surcharges = nullptr;  // for each user, on the price of a watt
  // For each user, the most that a stream may send. A share of it then stands in for the usual rate's power.
  const double* ceilings = nullptr;
};

// How to take a step of the directions.
struct DirectionPace {
  bool has_momentum = false;
  double largest_share = 1;  // of a whole step
  double accuracy = 1;       // relative, beyond which rounding does not matter
  // A stream that interference drowns puts almost no price on it, so the others would never make room. With
  // this, its price is what the stream pays for its own power, as in an uplink with the same powers.
  bool makes_room = false;
};

// What the directions give, in the mean over each bundle's subcarriers. A column is a bundle.
struct StreamLinks {
  Table gain, price;   // a row for each stream; the price is v^H X^-1 v
  Table coupling;      // row j S + i: what stream i does to stream j
  Table leakage = {};  // the part of that which no direction can avoid, if it is known
};

struct RateStep {
  Vector<double> rates;
  double change;
};

// The steps that need no more of the directions than their links. RateModel says what each does. Results that
// hold a value for each user are means over the subcarriers.
class PowerKernel {
 public:
  static constexpr Index response_parts = 4;  // the change of the rates, the trace, and the slope of each

  virtual ~PowerKernel() = default;

  virtual Streams make_streams() const = 0;  // without directions or power
  virtual Table powers(Streams& streams) = 0;
  virtual void set_powers(Streams& streams, const double* powers) = 0;
  virtual RateStep rescale(Streams& streams, double factor) = 0;
  virtual void take_bundles(Streams& streams, const Streams& from, const double* is_taken) const = 0;

  // For directions from elsewhere, on one bundle of one subcarrier. A step needs the prices of interference,
  // and ends with the new links and the old directions' prices. Without those it is no step, but a new start.
  virtual Vector<double> interference_prices(Streams& streams, const double* user_weights,
                                             const DirectionPace& pace) = 0;
  virtual RateStep set_links(Streams& streams, const double* user_weights, const StreamLinks& links,
                             const double* last_prices, double share) = 0;

  virtual Vector<double> plan_powers(Streams& streams, const double* user_weights,
                                     const PowerReach& reach) = 0;
  virtual Vector<double> response(Streams& streams, const double* factors, bool with_rates) = 0;
  virtual RateStep step_powers(Streams& streams, const double* user_weights, const double* factors,
                               double share) = 0;

  virtual void step_knees(Streams& streams, double share) = 0;
  virtual double knee_slack(Streams& streams, const double* user_weights) = 0;
  virtual Table rate_shares(Streams& streams) = 0;  // (streams, subcarriers), as in Utility
  virtual bool trim_powers(Streams& streams) = 0;   // false if there was nothing to trim

  virtual Vector<double> scaled_rates(Streams& streams, double factor) = 0;
  virtual Vector<double> gains(Streams& streams) = 0;  // summed over each user's streams
  virtual Vector<double> terms(Streams& streams, const double* user_weights) = 0;
  virtual StreamLinks links() const = 0;
};

// The directions and the receivers of users who track their channel.
class RateKernel {
 public:
  virtual ~RateKernel() = default;

  virtual PowerKernel& powers() = 0;
  // An earlier precoder may be null. Its powers are multiplied by `power_scale`.
  virtual Streams start(const double* weights, const Number* earlier, double power_scale) = 0;
  virtual Streams from_single(const Streams& streams) const = 0;
  virtual Vector<double> update_receivers(Streams& streams, const double* weights) = 0;  // returns the rates
  virtual RateStep step_directions(Streams& streams, RatePrices prices, const DirectionPace& pace) = 0;
  virtual Table antenna_power(Streams& streams) = 0;  // (antennas, users)
  // Stream j of a user gets the column of their row j, times `magnitude`.
  virtual void write(Streams& streams, double magnitude) = 0;
};

}  // namespace cfcore
