// Reads the PowerControl of _baselines/powers.py, and runs it without the GIL.
#pragma once

#include "python/call.hpp"
#include "python/gil.hpp"

namespace cfcore {

inline Result run_power_control(const py::object& call) {
  const py::object settings = field(call, "settings");
  const Objective objective{
      has_choice(call, "quantity", "min_sinr") ? Quantity::min_sinr : Quantity::sum_rate,
      PerItem<double>(call, "user_weights").whole()};
  const FixedDirections directions{
      PerItem<std::int64_t>(call, "first_component").data_of(0),
      PerItem<std::int64_t>(call, "antennas").data_of(0), PerItem<Number>(call, "mean").data_of(0),
      PerItem<double>(call, "variance").data_of(0), PerItem<double>(call, "antenna_power").data_of(0)};
  const Problem problem = shared_problem(call, settings, 1, length(objective.user_weights));
  Options options = shared_options(call, settings, problem);
  Call control{Function::control_power, problem, options};
  control.objective = &objective;
  control.directions = &directions;

  ReleasedGil gil;
  options.interrupted = [&] { return gil.check_signals(); };
  return run(control);
}

}  // namespace cfcore
