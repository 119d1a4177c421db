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

#include "cost/network.hpp"
#include "goals/iteration.hpp"
#include "models/rates/model.hpp"

namespace cfcore {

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
  double value =
      0;  // of the goal, in nats. For least power it is one over the watts, or 0 if a rate is missed.
  double gap = infinity;  // the share by which further steps promise to change it
  Stop stop = Stop::out_of_range;
  Index passes = 0;
};

// As RateOutcome::value.
double value_of(const RateModel& model, const ReceiverGoal& goal, const Array& amplitudes,
                const Array& rates);

// From an earlier precoder and its weights, either of which may be missing.
RateOutcome start_rates(RateModel& model, const ReceiverGoal& goal, const Number* precoder,
                        const Reals& weights);

// With `to_beat`, it ends once the value is above that, or seems unable to get there.
RateOutcome ascend(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort,
                   std::optional<double> to_beat = {});

// Switches APs off and exchanges them for as long as the value rises. The goal has a network.
RateOutcome choose_aps(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort);

}  // namespace cfcore
