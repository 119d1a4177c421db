// What an ascent of rates seeks. With R the users' rates and t the amplitudes:
//
//   least_power   minimise f(t)                     with R >= the aims
//   sum_rate      maximise aims^T R
//   min_rate      maximise the least R / aim
//   efficiency    maximise aims^T R / the network's watts
//
// all within the limits, and the two sums with R >= the floors.
#pragma once

#include "cost/law.hpp"
#include "cost/limits.hpp"
#include "cost/network.hpp"
#include "models/rates/model.hpp"

namespace cfcore {

inline constexpr double rate_rounding = 1e-12;  // by which a rate may fall short, as it must at max_sinr

struct RateGoal {
  enum class Kind { least_power, sum_rate, min_rate, efficiency };

  bool fills_limits() const { return kind == Kind::sum_rate || kind == Kind::min_rate; }

  bool is_sum() const { return kind == Kind::sum_rate || kind == Kind::efficiency; }
  bool has_floors() const { return floors.size() > 0; }

  Kind kind;
  Array aims;     // for each user: a rate in nats, or a weight. Zero for one who is served nowhere.
  Limits limits;  // in roots of watts, and finite where they are to be filled
  std::shared_ptr<const AmplifierLaw> law;
  std::optional<Network> network;  // whose users are rows; for efficiency, and to choose APs for least power
  Array floors = {};               // empty, or a rate in nats for each user
  double floor_margin = 0;         // by which steps aim above them
  Array shares = {};               // empty, or what each rate is multiplied by to give the user's traffic
  bool is_one_cluster = true;      // whether the same APs serve all users, with central processing
};

// A precoder within the limits.
struct RateOutcome {
  RatePoint at;
  Array allowed;  // positive for the antennas that may be on
  Array rates = {}, amplitudes = {};
  // Of the goal, with rates in nats. For least power it is one over the watts. It is 0 if a rate or a floor
  // is missed.
  double value = 0;
  double gap = infinity;  // the share by which further steps promise to change it
  Stop stop = Stop::out_of_range;
  Index passes = 0;
};

// Of the amplifiers, and of the network if the goal has one.
double watts_of(const RateModel& model, const RateGoal& goal, const Array& amplitudes, const Array& rates);
// What each user's power is worth to them at the margin, times that power. Zero for those whom a floor holds.
Array worth_of_power(const RateModel& model, const RatePoint& at);
// The watts that one more nat for each user draws.
Array traffic_watts(const RateModel& model, const RateGoal& goal, const Array& amplitudes);
// As RateOutcome::value, but floors are not checked.
double value_of(const RateModel& model, const RateGoal& goal, const Array& amplitudes, const Array& rates);

// What each antenna's watts cost at its price. Their sum is the trace.
inline Array trace_terms(const Array& amplitudes, const Array& weights) {
  return (weights > 0).select(amplitudes.square() / weights, 0);
}
// The weights at which each antenna's price is what a watt costs its amplifier, times `per_watt`.
Array weights_at_marginal_cost(const AmplifierLaw& law, const Array& amplitudes, double per_watt);

}  // namespace cfcore
