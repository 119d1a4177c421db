// The units that the solver works in. A model scales the channel's rows and the precoder to be near 1, so
// that single precision has room. Under the square-root law each column is also divided by its price, so that
// every amplitude costs 1.
#pragma once

#include <algorithm>

#include "cfcore/types.hpp"
#include "kernels/channel.hpp"
#include "linalg/arrays.hpp"

namespace cfcore {

// Which subcarriers may share a block.
enum class Banding { same_count, same_users };

// A value that is given once, for each user, or for each subcarrier and user.
template <class Values>
auto of_link(const Values& values, const Problem& problem, Index subcarrier, Index user) {
  const Index count = length(values);
  return values[count == 1 ? 0 : count == problem.users ? user : subcarrier * problem.users + user];
}

inline bool is_served(const Problem& problem, Index subcarrier, Index user) {
  return problem.served.empty() || of_link(problem.served, problem, subcarrier, user);
}

inline double noise_of(const Problem& problem, Index subcarrier, Index user) {
  return problem.noise_powers.empty() ? problem.noise_power
                                      : of_link(problem.noise_powers, problem, subcarrier, user);
}

inline Indices antenna_counts(const Problem& problem) {
  return problem.antennas_per_ap.empty()
             ? Indices{problem.antennas}
             : Indices(problem.antennas_per_ap.begin(), problem.antennas_per_ap.end());
}

inline Indices ap_of_each_antenna(const Problem& problem) {
  Indices aps;
  for (const Index count : antenna_counts(problem))
    aps.insert(aps.end(), count, aps.empty() ? 0 : aps.back() + 1);
  return aps;
}

inline bool has_square_root_law(const Problem& problem) {
  return std::all_of(problem.exponent.begin(), problem.exponent.end(),
                     [](double each) { return each == 0.5; });
}

// Whether the columns are divided by their prices. A budget over antennas of unequal prices would then no
// longer be a ball, so with one the law keeps its prices.
inline bool has_prices_in_columns(const Problem& problem) {
  const auto& prices = problem.amplitude_price;
  const bool are_equal =
      std::adjacent_find(prices.begin(), prices.end(), std::not_equal_to<>()) == prices.end();
  return has_square_root_law(problem) && (are_equal || problem.total_power_limit == infinity);
}

// With no schedule and no scales yet. `columns` lists the antennas that the channel has columns for.
Channel view_channel(const Problem& problem, const Indices& columns);

struct Units {
  Units(const Problem& problem, const Indices& columns, Banding banding);

  // The caller's amplitudes over the solver's, at the highest price.
  double amplitude_unit() const { return magnitude * averaging; }
  double own_limit(double watts, Index antenna) const;
  Array own_weights(const Reals& weights) const;
  Reals antenna_power(const Array& amplitudes) const;
  Reals caller_weights(const Array& weights) const;
  // Whether the precoder and its powers neither overflow nor vanish.
  static bool can_express(const Reals& antenna_power, Precision precision);

  Channel channel;
  double magnitude = 1;  // the caller's precoder over the solver's; for a channel, a power of two
  double averaging = 1;
  double highest_price = 1;
  Array price;          // relative to the highest
  bool priced = false;  // whether the prices differ
};

}  // namespace cfcore
