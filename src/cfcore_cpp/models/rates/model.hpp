// The rates of receivers that know their channel on each subcarrier, for precoders that are constant over
// bundles. A user's rate is the sum over their streams of ln(1 + SINR), in the mean over all subcarriers.
//
// With a weight w for each user and a price 1 / x for a watt on each antenna, each step here raises
//
//   sum over users of w rate  -  sum over antennas of t^2 / x,
//
// which is a sum over the bundles. See "A pass" in docs/how-it-works/rates.md. Rates are in nats, and a
// stream's power is what its bundle would add to the caller's watts if it covered all subcarriers.
#pragma once

#include "cfcore/types.hpp"
#include "linalg/arrays.hpp"
#include "models/rates/kernel.hpp"
#include "runtime/thread_group.hpp"

namespace cfcore {

// All that fixes a precoder, and the prices at which it was found.
struct RatePoint {
  Array weights;       // x
  Array user_weights;  // w
  Directions directions;
  Array powers;  // (bundles, streams)
  // With max_sinr, (subcarriers, streams): the share of w that more rate is worth there. It is 1 below that
  // SINR and 0 above, and between the two on it.
  Array cap_shares;
};

// Per user, were their w multiplied by some factor: what the next step of the powers would give.
struct Response {
  Array rates, trace;               // the latter is their part of sum(t^2 / x)
  Array rate_slopes, trace_slopes;  // by the logarithm of the factor
};

StreamLayout make_layout(const Problem& problem, const Receivers& receivers);

class RateModel {
 public:
  // The problem's users are rows. It refers to the deployment.
  RateModel(const Problem& problem, const Receivers& receivers, const Deployment& deployment,
            Precoder precoder, int threads, Interrupt& interrupt);

  const StreamLayout& layout() const { return layout_; }
  const Channel& channel() const { return channel_; }
  // The most that each user can have: infinite without max_sinr, and zero if they are served nowhere.
  Array highest_rates() const;
  // The share of the subcarriers that serve each user, times their streams.
  Array mean_streams() const;

  // Fills the directions and powers, from an earlier precoder or else with a power of 1 for every stream.
  void start(RatePoint& at, const Number* earlier);
  // Finds the receivers. All that follows is for the point that was last given to this, or stepped.
  void receive(RatePoint& at);
  // Each returns by how much it has changed the sum above, in absolute terms for each bundle.
  double step_directions(RatePoint& at, bool has_momentum);
  double step_powers(RatePoint& at, const Array& factors, double share);

  // Prepares a step of the powers. Returns the factor on each w below which that user would get no power.
  Array plan_powers(RatePoint& at);
  Response response(const RatePoint& at, const Array& factors, bool with_rates);

  Array rates(const RatePoint& at, double power_factor = 1);
  // Each user's gain, in the mean over their streams and subcarriers.
  Array mean_gains() const;
  // What the rates would gain if the SINRs that max_sinr holds back were on it, weighted by w.
  double cap_slack(const RatePoint& at);
  Matrix antenna_power(const RatePoint& at);  // (antennas, users)
  Array amplitudes(const RatePoint& at) { return antenna_power(at).rowwise().sum().array().sqrt(); }
  void write(const RatePoint& at);

 private:
  class Bundle;
  template <class Body>
  Array sum_over_bundles(const RatePoint& at, Index count, Body body);

  StreamLayout layout_;
  Channel channel_;
  double max_sinr_;
  double watts_scale_;  // the caller's watts over the mean power on a subcarrier
  Index chunks_;
  ThreadGroup threads_;
  std::unique_ptr<RateKernel> kernel_;
  StreamGains gains_;
  DirectionStep step_;
  Array values_;   // each bundle's weighted rate, before its directions moved
  Array streaks_;  // the steps in a row in which it has risen
  // (bundles, streams): the next power is offset + slope * factor, or zero if that is more.
  Array offsets_, slopes_;
  Array disturbance_;  // (subcarriers, streams): interference and noise, when the powers were planned
};

}  // namespace cfcore
