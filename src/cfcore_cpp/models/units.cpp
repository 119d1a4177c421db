#include "models/units.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace cfcore {
namespace {

Schedule make_schedule(const Problem& problem, Banding banding) {
  Schedule schedule;
  const Index subcarriers = problem.subcarriers, users = problem.users;
  if (std::find(problem.served.begin(), problem.served.end(), false) == problem.served.end())
    return {all_indices(subcarriers), {{0, subcarriers, users}}, {}, all_indices(users), users,
            subcarriers * users};
  schedule.full = false;
  for (Index q = 0; q < subcarriers; ++q) {
    schedule.first_link.push_back(length(schedule.user_of_link));
    for (Index user = 0; user < users; ++user) {
      if (is_served(problem, q, user)) schedule.user_of_link.push_back(user);
    }
  }
  schedule.first_link.push_back(schedule.links = length(schedule.user_of_link));
  const auto count = [&](Index q) { return schedule.first_link[q + 1] - schedule.first_link[q]; };
  const auto precedes = [&](Index a, Index b) {
    if (count(a) != count(b) || banding == Banding::same_count) return count(a) < count(b);
    const Index *const left = schedule.users_on(a), *const right = schedule.users_on(b);
    return std::lexicographical_compare(left, left + count(a), right, right + count(b));
  };
  schedule.order = indices_where(subcarriers, [&](Index q) { return count(q) > 0; });
  std::stable_sort(schedule.order.begin(), schedule.order.end(), precedes);
  for (Index p = 0; p < length(schedule.order); ++p) {
    schedule.most_users = count(schedule.order[p]);
    if (p == 0 || precedes(schedule.order[p - 1], schedule.order[p]))
      schedule.bands.push_back({p, 0, schedule.most_users});
    ++schedule.bands.back().count;
  }
  return schedule;
}

}  // namespace

Channel view_channel(const Problem& problem, const Indices& columns) {
  Channel channel;
  channel.data = problem.channel ? static_cast<const void*>(problem.channel) : problem.single_channel;
  channel.precision = problem.channel ? Precision::full : Precision::single;
  channel.subcarriers = problem.subcarriers;
  channel.users = problem.users;
  channel.antennas = problem.antennas;
  channel.columns = length(columns);
  channel.column_of.assign(problem.antennas, 0);
  for (Index column = 0; column < length(columns); ++column) channel.column_of[columns[column]] = column;
  return channel;
}

Units::Units(const Problem& problem, const Indices& columns, Banding banding)
    : channel(view_channel(problem, columns)), price(Array::Ones(problem.antennas)) {
  channel.schedule = make_schedule(problem, banding);
  if (problem.average_power) averaging = 1 / std::sqrt(static_cast<double>(problem.subcarriers));
  if (!problem.amplitude_price.empty() && has_prices_in_columns(problem)) {
    price = to_array(problem.amplitude_price);
    price /= highest_price = price.maxCoeff();
    priced = price.minCoeff() < 1;
  }
}

double Units::own_limit(double watts, Index antenna) const {
  return std::sqrt(watts) * price[antenna] / amplitude_unit();
}

Array Units::own_weights(const Reals& weights) const {
  const Array given = to_array(weights);
  return given / given.maxCoeff() * price.square();
}

Reals Units::antenna_power(const Array& amplitudes) const {
  return to_reals((amplitudes * amplitude_unit() / price).square());
}

bool Units::can_express(const Reals& antenna_power, Precision precision) {
  const double total = std::accumulate(antenna_power.begin(), antenna_power.end(), 0.0),
               largest = precision == Precision::full ? 1e280 : 1e56;
  return total > 1 / largest && total < largest;
}

Reals Units::caller_weights(const Array& weights) const {
  return to_reals(weights * amplitude_unit() / price.square());
}

}  // namespace cfcore
