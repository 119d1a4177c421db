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
  bool is_single() const { return streams.precision == Precision::single; }

  Array weights;       // x
  Array user_weights;  // w
  Streams streams;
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
  bool has_knees() const { return layout_.max_sinr < infinity; }

  // Fills the streams. Their directions are the right singular vectors of each user's rows, stacked over a
  // bundle, and their powers are 1. An earlier precoder, if there is one, gives its own.
  void start(RatePoint& at, const Number* earlier, Precision precision);
  // `update_receivers` must follow each of these three. The first takes the streams to double precision.
  void to_double(RatePoint& at);
  void scale_powers(RatePoint& at, const Array& by_user);
  void scale_powers(RatePoint& at, double factor);

  // Finds the receivers. All that follows is for the point that was last given to this, or stepped.
  void update_receivers(RatePoint& at);
  // Each returns by how much it has changed the sum above, in absolute terms for each bundle. The second
  // takes this share of the planned step, after it has multiplied w by the factors.
  double step_directions(RatePoint& at, bool has_momentum, double largest_share = 1);
  double step_powers(RatePoint& at, const Array& factors, double share);

  // Prepares a step of the powers. Returns the factor on each w below which that user would get no power.
  Array plan_powers(RatePoint& at, const PowerReach& reach);
  Response response(RatePoint& at, const Array& factors, bool with_rates);

  // These three do nothing without max_sinr. The first lowers the knee where the SINR is above it, and raises
  // it elsewhere.
  void step_knees(RatePoint& at, double share);
  // What the rates, weighted by w, could gain if the knees were right.
  double knee_slack(RatePoint& at);
  // Lowers the power of each stream that is above max_sinr throughout its bundle. No rate falls.
  // False if there was none.
  bool trim_powers(RatePoint& at);

  const Array& rates() const { return rates_; }
  Array scaled_rates(RatePoint& at, double factor);  // with all powers multiplied by it
  // Each user's gain, in the mean over their streams and subcarriers.
  Array mean_gains(RatePoint& at);
  Matrix antenna_power(RatePoint& at);  // (antennas, users)
  Array amplitudes(RatePoint& at) { return antenna_power(at).rowwise().sum().array().sqrt(); }
  void write(RatePoint& at);

 private:
  RateKernel& kernel(Precision precision);
  RateKernel& kernel(const RatePoint& at) { return kernel(at.streams.precision); }
  double note(const RateKernel::Step& step);

  StreamLayout layout_;
  const Deployment& deployment_;
  Channel channel_;
  double watts_scale_;  // Q if the caller's watts are sums over the subcarriers, and 1 if they are means
  ThreadGroup threads_;
  KernelContext context_;
  std::unique_ptr<RateKernel> single_kernel_, full_kernel_;  // each is made when it is first needed
  Array rates_;
};

}  // namespace cfcore
