// Reads the PlanCall of _plan/call.py, runs it without the GIL, and gives the PlanOutput of _core.pyi.
#pragma once

#include "python/call.hpp"
#include "python/gil.hpp"

namespace cfcore {

// The call's arrays must outlive it.
inline Statistics::Term term_of(const py::handle& given) {
  const auto term = py::reinterpret_borrow<py::object>(given);
  const auto ranks = field(term, "ranks").cast<py::array>();
  Statistics::Term own{{}, {}, static_cast<const std::int64_t*>(ranks.data()), ranks.shape(0)};
  for (const py::handle each : field(term, "arrays")) {
    const auto array = py::reinterpret_borrow<py::array>(each);
    own.arrays.push_back(const_cast<void*>(array.data()));
    own.shapes.insert(own.shapes.end(), array.shape(), array.shape() + 2);
  }
  return own;
}

template <class Value>
auto as_number(Value value) {
  if constexpr (std::is_pointer_v<Value>) {
    return reinterpret_cast<std::uintptr_t>(value);
  } else {
    return value;
  }
}

inline Result run_plan(const py::object& call) {
  const py::object settings = field(call, "settings"), equations = field(call, "equations"),
                   has_enough_antennas = field(call, "has_enough_antennas");
  Planning planning;
  Statistics& statistics = planning.statistics;
  if (py::isinstance<py::int_>(equations))
    statistics.equations = reinterpret_cast<Statistics::Equations*>(equations.cast<std::uintptr_t>());
  statistics.antennas_per_weight = field(call, "antennas_per_weight").cast<double>();
  planning.user_rates = PerItem<double>(call, "user_rates").whole();
  planning.aps = PerItem<std::int64_t>(call, "aps").whole<Index>();
  for (const py::handle term : field(call, "terms")) statistics.terms.push_back(term_of(term));
  const Problem problem = shared_problem(call, settings, 1, field(call, "users").cast<Index>());
  Options options = shared_options(call, settings, problem);
  Call plan{Function::plan, problem, options};
  plan.planning = &planning;

  ReleasedGil gil;
  options.interrupted = [&] { return gil.check_signals(); };
  statistics.has_enough_antennas = [&](const Indices& aps) {
    return gil.hold([&] { return has_enough_antennas(py::array(length(aps), aps.data())).cast<bool>(); });
  };
  if (!statistics.equations)  // with Numba's compiler switched off, they are a Python function
    statistics.equations = [&](auto... arguments) {
      return gil.hold([&] { return equations(as_number(arguments)...).template cast<double>(); });
    };
  return run(plan);
}

inline py::dict plan_output(const Result& result) {
  py::dict output;
  output["stop"] = static_cast<int>(result.stop);
  output["antenna_power"] = py::array(length(result.antenna_power), result.antenna_power.data());
  output["weights"] = py::array(length(result.weights), result.weights.data());
  output["gap"] = result.gap;
  output["iterations"] = result.iterations;
  output["proven_best"] = result.proven_best;
  output["backoff_db"] = result.backoff_db;
  return output;
}

}  // namespace cfcore
