// Turns results into the dictionary that _core.pyi describes.
#pragma once

#include <functional>

#include "api/report.hpp"
#include "python/batch.hpp"

namespace cfcore {

// A list, which a small solve gets in a fraction of an array's time. `of` is a field or a function.
template <class Of>
py::list column(const std::vector<Result>& results, Of of) {
  py::list values(results.size());
  for (Index item = 0; item < length(results); ++item) values[item] = std::invoke(of, results[item]);
  return values;
}

// Zero for an item that has none.
inline py::array_t<double> rows(const std::vector<Result>& results, Reals Result::* field, Index width) {
  py::array_t<double> values({length(results), width});
  for (Index item = 0; item < length(results); ++item) {
    double* const row = values.mutable_data() + item * width;
    std::fill(std::copy((results[item].*field).begin(), (results[item].*field).end(), row), row + width, 0.0);
  }
  return values;
}

// By item, for those that have any.
template <class Value>
py::dict ragged(const std::vector<Result>& results, std::vector<Value> Result::* field) {
  py::dict by_item;
  for (Index item = 0; item < length(results); ++item) {
    const std::vector<Value>& own = results[item].*field;
    if (own.empty()) continue;
    py::array_t<Value> values(length(own));
    std::copy(own.begin(), own.end(), values.mutable_data());
    by_item[py::int_(item)] = values;
  }
  return by_item;
}

// Every function gives every field. _exact/fields.py says after which calls a result shows it.
inline py::dict make_output(const Batch& batch, const std::vector<Result>& results) {
  const Index antennas = batch.problem().antennas, users = batch.problem().users;
  py::dict output;
  output["precoder"] = batch.precoder;
  output["antenna_power"] = rows(results, &Result::antenna_power, antennas);
  output["weights"] = rows(results, &Result::weights, antennas);
  output["user_rates"] = rows(results, &Result::user_rates, batch.users());
  output["rate_prices"] = ragged(results, &Result::rate_prices);
  output["rate_shares"] = ragged(results, &Result::rate_shares);
  output["watts_by_log_noise"] = column(results, &Result::watts_by_log_noise);
  output["sinr"] = rows(results, &Result::sinr, users);
  output["uplink_power"] = rows(results, &Result::uplink_power, users);
  output["downlink_power"] = rows(results, &Result::downlink_power, users);
  output["stop"] = column(results, [](const Result& each) { return static_cast<int>(each.stop); });
  output["converged"] = column(results, [](const Result& each) { return each.stop == Stop::converged; });
  output["gap"] = column(results, &Result::gap);
  output["residual"] = column(results, &Result::residual);
  output["iterations"] = column(results, &Result::iterations);
  output["proven_best"] = column(results, &Result::proven_best);
  output["value"] = column(results, &Result::value);
  output["curvature"] = ragged(results, &Result::curvature);
  output["served"] = ragged(results, &Result::served);
  output["mixing"] = ragged(results, &Result::mixing);
  py::dict failures;
  for (Index item = 0; item < length(results); ++item) {
    const Result& result = results[item];
    if (has_precoder(result)) continue;
    py::dict failure;
    failure["limits_too_low"] = result.status == Status::limits_too_low;
    failure["targets_too_high"] = result.status == Status::targets_too_high;
    failure["rate_factor"] = result.rate_factor;
    failure["subcarrier"] = result.subcarrier;
    failure["costliest_user"] = result.costliest_user;
    failure["backoff_db"] = result.backoff_db;
    failure["least_power"] = result.least_power;
    failures[py::int_(item)] = failure;
  }
  output["failures"] = failures;
  return output;
}

}  // namespace cfcore
