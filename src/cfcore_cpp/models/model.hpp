// The interface of a model: a way to find the precoder, the slopes and the Hessian at given weights.
#pragma once

#include "models/beams.hpp"
#include "models/pass.hpp"
#include "models/precision_policy.hpp"
#include "models/units.hpp"
#include "runtime/thread_group.hpp"

namespace cfcore {

class Model {
 public:
  virtual ~Model() = default;

  Point evaluate(const Array& weights, const Pass& pass);

  // False if it takes no pass to see that these antennas are too few.
  virtual bool can_serve(const Indices& antennas) const = 0;
  // Each user's part of the trace, also at a point that is not valid.
  virtual Array user_costs(const Point& point) = 0;
  // One pass for directions alone. Where all SINRs can only rise and fall together, as under zero forcing,
  // the users count as one, whose SINR is the factor on all targets. That is the default for these three.
  virtual Beams beams(const Uplink& uplink, Precision precision);
  virtual Array targets() const { return Array::Ones(1); }
  // About the Uplink::powers that give each user an SINR of 1 without interference. Zero if not served.
  virtual Array lone_uplink_powers(const Array& /*weights*/) const { return Array::Ones(1); }
  // Whether single precision saves any time at this size.
  virtual bool offers_single() const = 0;
  Precision first_precision() const { return offers_single() ? Precision::single : Precision::full; }
  // Whether the trace is a sum over the users, each term of which has its own slopes.
  virtual bool has_slope_terms() const { return false; }
  // Adds what the model's precoders have besides their weights.
  virtual void describe(const Point&, Result&) const {}

  // The arithmetic of a Hessian and its factor over this many antennas, in passes.
  virtual double hessian_effort(Index antennas, bool rough = false) const;
  // The most who share a subcarrier.
  Index users() const { return units_.channel.schedule.most_users; }
  Index antennas() const { return units_.channel.antennas; }
  const Units& units() const { return units_; }
  Interrupt& interrupt() const { return interrupt_; }
  KernelContext context() { return {units_.channel, precoder_, threads_, interrupt_, chunks_}; }

 protected:
  // `effort` is the arithmetic of a pass, over that of zero forcing.
  Model(Units units, double effort, Precoder precoder, int threads, Interrupt& interrupt);

  // As `evaluate`, but as if all prices were equal.
  virtual Point evaluate_unpriced(const Array& weights, const Pass& pass) = 0;
  Array unpriced(const Array& weights) const { return weights / units_.price.square(); }
  // About so many subcarriers, or all if that saves little.
  Sample sample_of(std::optional<Index> subcarriers, Index number) const;

  Units units_;
  Precoder precoder_;

 private:
  // Turns a point of `evaluate_unpriced` into that of the priced problem at `weights`.
  Point with_prices(Point point, const Array& weights, const Indices& hessian_antennas) const;

  Interrupt& interrupt_;
  double pass_flops_;
  Index chunks_;
  ThreadGroup threads_;
};

}  // namespace cfcore
