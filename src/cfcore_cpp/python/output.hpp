// Turns results into the dictionary that _core.pyi describes.
#pragma once

#include "python/batch.hpp"

namespace cfcore {

template <class Value, class Field>
py::array_t<Value> column(const std::vector<Result>& results, Field Result::* field) {
  py::array_t<Value> values(length(results));
  for (Index item = 0; item < length(results); ++item)
    values.mutable_data()[item] = static_cast<Value>(results[item].*field);
  return values;
}

// Zero for an item that has none.
inline py::array_t<double> rows(const std::vector<Result>& results, Reals Result::* field, Index width) {
  py::array_t<double> values(Indices{length(results), width});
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

inline py::dict make_output(const Batch& batch, const std::vector<Result>& results) {
  py::dict output;
  output["precoder"] = batch.precoder;
  output["antenna_power"] = rows(results, &Result::antenna_power, batch.problem().antennas);
  output["weights"] = rows(results, &Result::weights, batch.problem().antennas);
  output["user_rates"] = rows(results, &Result::user_rates, batch.problem().users);
  output["stop"] = column<std::int64_t>(results, &Result::stop);
  output["gap"] = column<double>(results, &Result::gap);
  output["residual"] = column<double>(results, &Result::residual);
  output["iterations"] = column<std::int64_t>(results, &Result::iterations);
  if (!batch.options().network.empty() && batch.function() != Function::maximize)
    output["proven_best"] = column<bool>(results, &Result::proven_best);
  output["curvature"] = ragged(results, &Result::curvature);
  output["served"] = ragged(results, &Result::served);
  if (batch.function() == Function::maximize) {
    output["value"] = column<double>(results, &Result::value);
    output["sinr"] = rows(results, &Result::sinr, batch.problem().users);
  }
  if (batch.function() == Function::solve_sinr || batch.function() == Function::maximize) {
    output["uplink_power"] = rows(results, &Result::uplink_power, batch.problem().users);
    output["downlink_power"] = rows(results, &Result::downlink_power, batch.problem().users);
    output["mixing"] = ragged(results, &Result::mixing);
  }
  py::dict failures;
  for (Index item = 0; item < length(results); ++item) {
    const Result& result = results[item];
    if (result.status == Status::converged || result.status == Status::not_converged) continue;
    py::dict failure;
    failure["limits_too_low"] = result.status == Status::limits_too_low;
    failure["targets_too_high"] = result.status == Status::targets_too_high;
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
