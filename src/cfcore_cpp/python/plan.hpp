// Reads the PlanCall of _plan/call.py, and runs it without the GIL.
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

inline Result run_plan(const py::object& call) {
  const py::object settings = field(call, "settings"),
                   has_enough_antennas = field(call, "has_enough_antennas");
  Planning planning;
  planning.statistics.equations =
      reinterpret_cast<Statistics::Equations>(field(call, "equations").cast<std::uintptr_t>());
  planning.statistics.antennas_per_weight = field(call, "antennas_per_weight").cast<double>();
  Index users = 0;
  for (const py::handle term : field(call, "terms"))
    users = std::max(users, planning.statistics.terms.emplace_back(term_of(term)).users);
  planning.user_rates = PerItem<double>(call, "user_rates").whole();
  planning.aps = PerItem<std::int64_t>(call, "aps").whole<Index>();
  const Problem problem = shared_problem(call, settings, 1, std::max(users, length(planning.user_rates)));
  Options options = shared_options(call, settings, problem);

  ReleasedGil gil;
  options.interrupted = [&] {
    bool raised = false;
    gil.hold([&] { raised = PyErr_CheckSignals() != 0; });
    return raised;
  };
  planning.statistics.has_enough_antennas = [&](const Indices& aps) {
    bool suffices = false;
    gil.hold([&] { suffices = has_enough_antennas(py::array(length(aps), aps.data())).cast<bool>(); });
    return suffices;
  };
  Call plan{Function::plan, problem, options};
  plan.planning = &planning;
  return run(plan);
}

}  // namespace cfcore
