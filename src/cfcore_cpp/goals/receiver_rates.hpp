// A local optimum for receivers that track their channel. With R the users' rates and t the amplitudes:
//
//   least_power   minimise f(t)                     with R >= the aims
//   sum_rate      maximise aims^T R
//   min_rate      maximise the least R / aim
//   efficiency    maximise aims^T R / the network's watts
//
// all within the limits. Each pass steps the directions and the powers at given user weights w and prices 1 /
// x, and moves these towards the multipliers of the problem. See "The weights" in docs/how-it-works/rates.md.
#pragma once

#include "cost/law.hpp"
#include "cost/network.hpp"
#include "goals/iteration.hpp"
#include "models/rates/model.hpp"

namespace cfcore {

inline constexpr double rate_rounding = 1e-12;  // by which a rate may fall short, as it must at max_sinr

struct ReceiverGoal {
  enum class Kind { least_power, sum_rate, min_rate, efficiency };

  bool fills_limits() const { return kind == Kind::sum_rate || kind == Kind::min_rate; }

  Kind kind;
  Array aims;     // for each user: a rate in nats, or a weight. Zero for one who is served nowhere.
  Limits limits;  // in roots of watts, and finite where they are to be filled
  std::shared_ptr<const AmplifierLaw> law;
  std::optional<Network> network;  // whose users are rows; for efficiency, and to choose APs for least power
  Index max_sets = 0;              // the most sets of APs to try, or 0 for no limit
};

// A precoder within the limits.
struct RateOutcome {
  RatePoint at;
  Array allowed;  // positive for the antennas that may be on
  Array rates = {}, amplitudes = {};
  // Of the goal, in nats. For least power it is one over the watts, or 0 if a rate is missed.
  double value = 0;
  double gap = infinity;  // the share by which further steps promise to change it
  Stop stop = Stop::out_of_range;
  Index passes = 0;
};

// Of the amplifiers, and of the network if the goal has one.
double watts_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates);
// As RateOutcome::value.
double value_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates);

// The weights at which each antenna's price is what a watt costs its amplifier, times `per_watt`.
Array weights_at_marginal_cost(const AmplifierLaw& law, const Array& amplitudes, double per_watt);

// From an earlier precoder and its weights, either of which may be missing.
RateOutcome start_rates(RateModel& model, const ReceiverGoal& goal, const Number* precoder,
                        const Reals& weights, Precision precision);

// The model must have updated the receivers of `from` last. Single precision is kept until the value swings.
// With `to_beat`, it ends once the value is above that, or seems unable to get there.
RateOutcome ascend(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat = {});

}  // namespace cfcore
