// The extension module. It runs the items of a call without the GIL.
#include <pybind11/pybind11.h>

#include <algorithm>
#include <atomic>
#include <string>

#include "isa/kernels.hpp"
#include "python/gil.hpp"
#include "python/output.hpp"
#include "python/plan.hpp"
#include "python/power_control.hpp"
#include "runtime/processor.hpp"
#include "runtime/thread_group.hpp"

namespace py = pybind11;

namespace cfcore {
namespace {

const Kernels* chosen_kernels = nullptr;

py::dict named(const Progress& progress) {
  py::dict line;
  line["has_precoder"] = progress.has_precoder;
  line["cost"] = progress.cost;
  line["value"] = progress.value;
  line["gap"] = progress.gap;
  line["excess"] = progress.excess;
  line["antennas_on"] = progress.antennas_on;
  line["single_precision"] = progress.single_precision;
  line["with_hessian"] = progress.with_hessian;
  return line;
}

std::vector<Result> run_items(const Batch& batch, const py::object& on_pass, const py::object& on_items) {
  std::vector<Result> results(batch.items());
  std::atomic<Index> done{0}, sets{0};
  try {
    ReleasedGil gil;
    Interrupt interrupt([&] {
      return gil.hold([&] {
        return PyErr_CheckSignals() != 0 ||
               (on_items && !py::reinterpret_steal<py::object>(
                                PyObject_CallFunction(on_items.ptr(), "nn", done.load(), sets.load())));
      });
    });
    // Only this thread may call back, so a log of passes takes the items one at a time.
    ThreadGroup threads(
        static_cast<int>(std::min<Index>(batch.options().threads, on_pass ? 1 : batch.items())), interrupt);
    const auto run_item = [&](Index item, int) {
      interrupt.check();
      Options options = batch.options();
      options.threads /= threads.size();
      options.interrupted = [&] { return interrupt.stopped(); };
      if (on_items) options.on_set = [&] { ++sets; };
      if (on_pass)
        options.on_pass = [&](const Progress& progress) {
          gil.hold([&] { on_pass(item, named(progress)); });
        };
      results[item] = batch.run(item, std::move(options));
      if (batch.items() > 1) results[item].curvature = Reals();  // each item would need its own
      ++done;
    };
    threads.run(batch.items(), run_item);
  } catch (...) {
    if (PyErr_Occurred()) throw py::error_already_set();  // what a signal's handler or a callback raised
    throw;
  }
  if (on_items) on_items(done.load(), sets.load());
  return results;
}

py::dict run_batch(const py::object& call, const py::object& on_pass, const py::object& on_items) {
  const Batch batch(call);
  const auto unless_none = [](const py::object& callback) {
    return callback.is_none() ? py::object() : callback;
  };
  return make_output(batch, run_items(batch, unless_none(on_pass), unless_none(on_items)));
}

}  // namespace

const Kernels& kernels() {
  if (!chosen_kernels) throw std::logic_error("no kernels have been chosen");
  return *chosen_kernels;
}

}  // namespace cfcore

PYBIND11_MODULE(_core, module) {
  using namespace cfcore;
  module.def("instruction_sets", [] {
    py::list names;
    for (const std::string& name : instruction_sets()) names.append(name);
    return names;
  });
  module.def("use_kernels", [](std::uintptr_t entry_point) {
    const MemoryFunctions memory{allocate_bytes, release_bytes};
    chosen_kernels = reinterpret_cast<const Kernels* (*)(const MemoryFunctions*)>(entry_point)(&memory);
  });
  module.def("run", &run_batch);
  module.def("plan", [](const py::object& call) { return plan_output(run_plan(call)); });
  module.def("control_power", [](const py::object& call) { return plan_output(run_power_control(call)); });
  module.def("default_passes", [](const std::string& function, const py::object& settings) {
    return default_passes(function_named(function), method_of(settings));
  });
  const std::pair<Stop, const char*> stops[] = {{Stop::converged, "converged"},
                                                {Stop::out_of_passes, "out_of_passes"},
                                                {Stop::stalled, "stalled"},
                                                {Stop::lost_in_rounding, "lost_in_rounding"},
                                                {Stop::out_of_range, "out_of_range"},
                                                {Stop::infeasible, "infeasible"},
                                                {Stop::applied, "applied"}};
  py::dict names;
  for (const auto& [stop, name] : stops) names[py::int_(static_cast<int>(stop))] = name;
  module.attr("STOPS") = names;
}
