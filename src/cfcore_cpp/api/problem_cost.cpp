#include "api/problem_cost.hpp"

#include <algorithm>

#include "api/switched_off.hpp"

namespace cfcore {
namespace {

// An antenna with no limit would keep the certificate from ever proving that the others' are too low. It gets
// a limit 140 dB above the highest finite one, and a weak antenna gets as much more as it is weaker.
constexpr double unlimited_factor = 1e7, most_weakness = 1e30;

void bound_every_antenna(Limits& limits, Model& model) {
  const Array ceilings = limits.ceilings();
  if (ceilings.maxCoeff() < infinity) return;
  const double highest = (ceilings < infinity).select(ceilings, 0).maxCoeff();
  if (highest == 0) {
    limits = {};
    return;
  }
  const Point equal = model.evaluate(Array::Ones(ceilings.size()), exact_pass(all_indices(ceilings.size())));
  const double steepest = equal.slopes.maxCoeff();
  const double far_above =
      unlimited_factor * std::max(highest, static_cast<double>(model.units().channel.subcarriers));
  for (Index n = 0; n < ceilings.size(); ++n) {
    const double weakness = equal.valid() && equal.slopes[n] > 0 ? steepest / equal.slopes[n] : 1;
    if (ceilings[n] == infinity) limits.antenna[n] = far_above * std::min(weakness, most_weakness);
  }
}

// An antenna with a limit of zero reaches nobody (see switched_off.hpp), so any other limit does as well for
// it. The lowest one brings no new scale into the problem.
double lowest_positive_limit(const Problem& problem) {
  double lowest = problem.total_power_limit;
  for (const Reals* limits : {&problem.power_limit, &problem.ap_power_limit}) {
    for (const double watts : *limits) lowest = watts > 0 ? std::min(lowest, watts) : lowest;
  }
  return lowest;
}

// Of two constraints that say the same, only one is kept, or their multipliers would be arbitrary.
void add_budget(Limits& limits, const Budget& budget) {
  if (budget.size == 1) {
    limits.antenna[budget.first] = std::min(limits.antenna[budget.first], budget.limit);
  } else if (budget.limit * budget.limit < budget.squared_norm(limits.antenna)) {
    limits.budgets.push_back(budget);
    for (Index n = budget.first; n < budget.first + budget.size; ++n) {
      if (limits.antenna[n] >= budget.limit) limits.antenna[n] = infinity;
    }
  }
}

// `own_limit` turns the watts of a limit on an antenna, or of a budget that starts with it, into an
// amplitude.
template <class Convert>
Limits make_limits(const Problem& problem, Convert own_limit) {
  Limits limits;
  const bool has_total = problem.total_power_limit < infinity;
  if (problem.power_limit.empty() && problem.ap_power_limit.empty() && !has_total) return limits;
  const double lowest = lowest_positive_limit(problem);
  limits.antenna = Array::Constant(problem.antennas, infinity);
  for (Index n = 0; n < length(problem.power_limit); ++n)
    limits.antenna[n] = own_limit(std::max(problem.power_limit[n], lowest), n);
  const Indices counts = antenna_counts(problem);
  for (Index ap = 0, first = 0; ap < length(problem.ap_power_limit); first += counts[ap++])
    add_budget(limits, {first, counts[ap], own_limit(std::max(problem.ap_power_limit[ap], lowest), first)});
  if (has_total) add_budget(limits, {0, problem.antennas, own_limit(problem.total_power_limit, 0)});
  return limits;
}

}  // namespace

Problem with_ideal_amplifiers(Problem problem) {
  problem.amplitude_price.clear();
  problem.exponent.assign(problem.antennas, 1);
  return problem;
}

std::shared_ptr<const AmplifierLaw> callers_law(const Problem& problem, double unit) {
  const auto or_else = [&](const Reals& values, double otherwise) {
    return values.empty() ? Array::Constant(problem.antennas, otherwise) : to_array(values);
  };
  return power_law(or_else(problem.amplitude_price, 1), or_else(problem.exponent, 0.5), unit);
}

Reals weights_for(const Reals& antenna_power, const Problem& problem, const Options& options) {
  const Array amplitudes = to_array(antenna_power).sqrt();
  const double unit = std::max(amplitudes.maxCoeff(), std::numeric_limits<double>::min());
  const auto law = callers_law(options.minimize_transmit ? with_ideal_amplifiers(problem) : problem, unit);
  return to_reals(law->weights_for(amplitudes / unit));
}

Limits callers_limits(Limits limits, const Units& units) {
  if (limits.any()) limits.antenna *= units.amplitude_unit() / units.price;
  for (Budget& budget : limits.budgets) budget.limit *= units.amplitude_unit() / units.price[budget.first];
  return limits;
}

Limits callers_limits(const Problem& problem) {
  return make_limits(problem, [](double watts, Index) { return std::sqrt(watts); });
}

Array per_user(const Reals& values, Index users, double otherwise) {
  if (length(values) == users) return to_array(values);
  return Array::Constant(users, values.empty() ? otherwise : values[0]);
}

std::shared_ptr<const AmplifierLaw> make_law(const Problem& problem, const Units& units) {
  const double unit = units.amplitude_unit();
  return has_prices_in_columns(problem) ? square_root_law(problem.antennas, unit * units.highest_price)
                                        : callers_law(problem, unit);
}

Cost make_cost(const Problem& problem, Model& model) {
  Limits limits =
      make_limits(problem, [&](double watts, Index n) { return model.units().own_limit(watts, n); });
  if (limits.any()) bound_every_antenna(limits, model);
  return {make_law(problem, model.units()), std::move(limits)};
}

Reals user_rates(const Problem& problem) {
  Reals rates(problem.users);
  const bool varies = std::max(length(problem.target_snr), length(problem.served)) > problem.users;
  const Index subcarriers = varies ? problem.subcarriers : 1;
  for (Index k = 0; k < problem.users; ++k) {
    for (Index q = 0; q < subcarriers; ++q) {
      if (is_served(problem, q, k)) rates[k] += std::log1p(of_link(problem.target_snr, problem, q, k));
    }
    rates[k] /= static_cast<double>(subcarriers) * std::log(2.0);
  }
  return rates;
}

Network make_network(const Problem& problem, const std::vector<AccessPoint>& aps, const MayServe& may_serve) {
  Network network;
  network.link = network.traffic = Matrix::Zero(length(aps), problem.users);
  Index first = 0;
  for (const AccessPoint& ap : aps) {
    for (Index k = 0, row = length(network.aps); k < problem.users; ++k) {
      bool serves = !may_serve;
      for (Index n = first; n < first + ap.antennas && !serves; ++n) serves = may_serve(k, n);
      if (serves) network.link(row, k) = ap.link_power, network.traffic(row, k) = ap.traffic_power;
    }
    network.aps.push_back({first, ap.antennas, ap.fixed_power - ap.sleep_power, ap.circuit_power});
    network.sleep_power += ap.sleep_power;
    first += ap.antennas;
  }
  auto owner = network.aps.begin();
  for (const Index antenna : switched_off(problem)) {
    while (antenna >= owner->first + owner->size) ++owner;
    ++owner->switched_off;
  }
  return network;
}

}  // namespace cfcore
