// The rates of users whose streams have directions and powers. A user's rate is the sum over their streams of
// ln(1 + SINR), in the mean over all subcarriers. Subclasses find the directions.
//
// With a weight w for each user and a price 1 / x for a watt on each antenna, each step here raises
//
//   sum over users of w rate  -  sum over antennas of t^2 / x,
//
// which is a sum over the bundles. See "A pass" in docs/how-it-works/rates.md. Rates are in nats, and a
// stream's power is what its bundle would add to the caller's watts if it covered all subcarriers.
#pragma once

#include <memory>

#include "models/beams.hpp"
#include "models/rates/kernel.hpp"

namespace cfcore {

// All that fixes a precoder, and the prices at which it was found.
struct RatePoint {
  bool is_single() const { return precision == Precision::single; }

  Precision precision = Precision::full;
  Array weights = {};       // x
  Array user_weights = {};  // w
  Array base_weights = {};  // what w would be without floors
  Streams streams = {};
  std::shared_ptr<const Beams> beams = {};  // the directions of the hardening bound
};

// What is known of an earlier result. Each part may be missing.
struct RateStart {
  // Antennas and users that were off come back with this share of a small weight, or of a given uplink power.
  static constexpr double absent_share = 1e-2;
  Array all_weights() const {
    return weights.max(absent_share * (weights > 0).select(weights, infinity).minCoeff());
  }
  Array all_uplink_powers(const Array& usual) const {
    return (uplink_powers > 0 && usual > 0).select(uplink_powers, absent_share * usual);
  }

  const Number* precoder = nullptr;
  Array weights = {};
  Array uplink_powers = {};  // as in Uplink
};

// Per user, were their w multiplied by some factor: what the next step of the powers would give.
struct Response {
  Array rates, trace;               // the latter is their part of sum(t^2 / x)
  Array rate_slopes, trace_slopes;  // by the logarithm of the factor
};

class RateModel {
 public:
  virtual ~RateModel() = default;

  const StreamLayout& layout() const { return layout_; }
  Index antennas() const { return antennas_; }
  // Whether the streams hardly compete for the antennas, of which `allowed` is positive for those that may be
  // on.
  bool has_many_antennas(const Array& allowed) const {
    return antennas_ > 4 * layout_.streams() && antennas_ > 16 &&
           count_positive(allowed) >= layout_.streams();
  }
  // The most that each user can have: infinite without max_sinr, and zero if they are served nowhere.
  Array highest_rates() const;
  // The share of the subcarriers that serve each user, times their streams.
  Array mean_streams() const;
  bool has_knees() const { return layout_.max_sinr < infinity; }

  // Each user's SNR for a watt on antennas of these weights, without interference.
  virtual Array lone_gains(const Array& weights) = 0;

  // Fills the streams at the point's weights and precision. False if it leaves every power at 1. `trace` is
  // what the limits allow, or 0 if they need not be used up.
  virtual bool start(RatePoint& at, const RateStart& from, double trace) = 0;
  // `update_receivers` must follow each of these five.
  virtual void to_double(RatePoint& at) = 0;
  void set_powers(RatePoint& at, const Matrix& powers);
  void scale_powers(RatePoint& at, const Array& by_user);
  void scale_powers(RatePoint& at, double factor);
  void take_bundles(RatePoint& at, const RatePoint& from, const Array& is_taken);

  // All that follows is for the point that was last given to this, or stepped.
  virtual void update_receivers(RatePoint& at) = 0;
  // Each returns by how much it has changed the sum above, in absolute terms for each bundle. The second
  // takes this share of the planned step, after it has multiplied w by the factors.
  virtual double step_directions(RatePoint& at, const DirectionPace& pace) = 0;
  double step_powers(RatePoint& at, const Array& factors, double share);

  void rescale(RatePoint& at, double factor);  // all powers, while the receivers stay

  // Prepares a step of the powers. Returns the factor on each w below which that user would get no power.
  Array plan_powers(RatePoint& at, const PowerReach& reach);
  Response response(RatePoint& at, const Array& factors, bool with_rates);

  // These four do nothing without max_sinr. The first lowers the knee where the SINR is above it, and raises
  // it elsewhere.
  void step_knees(RatePoint& at, double share);
  // What the rates, weighted by w, could gain if the knees were right.
  double knee_slack(RatePoint& at);
  Reals rate_shares(RatePoint& at);  // as in Result
  // Lowers the power of each stream that is above max_sinr throughout its bundle. No rate falls.
  // False if there was none.
  bool trim_powers(RatePoint& at);

  const Array& rates() const { return rates_; }
  Array scaled_rates(RatePoint& at, double factor);  // with all powers multiplied by it
  // Each user's gain, in the mean over their streams and subcarriers.
  Array mean_gains(RatePoint& at);
  Matrix powers(RatePoint& at);  // (streams, bundles)
  Array terms(RatePoint& at);    // each bundle's part of the sum above
  virtual StreamLinks links(RatePoint& at) { return kernel(at).links(); }
  virtual Matrix antenna_power(RatePoint& at) = 0;  // (antennas, users)
  Array amplitudes(RatePoint& at) { return row_sums(antenna_power(at)).sqrt(); }

 protected:
  RateModel(StreamLayout layout, Index antennas) : layout_(std::move(layout)), antennas_(antennas) {}

  virtual PowerKernel& kernel(const RatePoint& at) = 0;
  double note(const RateStep& step);  // keeps its rates, and returns its change

 private:
  StreamLayout layout_;
  Index antennas_;
  Array rates_;
};

}  // namespace cfcore
