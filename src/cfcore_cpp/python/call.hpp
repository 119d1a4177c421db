// Reads what all calls from Python have in common. Their values arrive checked, and their arrays contiguous.
#pragma once

#include <pybind11/numpy.h>

#include <string>
#include <unordered_map>

#include "api/call.hpp"

namespace cfcore {

namespace py = pybind11;

// owner.name, for a string literal. Python finds an interned name in a fraction of the time, which a small
// solve would notice. The GIL guards the table.
inline py::object field(const py::object& owner, const char* name) {
  static std::unordered_map<const char*, PyObject*> interned;
  PyObject*& key = interned[name];
  if (!key && !(key = PyUnicode_InternFromString(name))) throw py::error_already_set();
  return owner.attr(py::handle(key));
}

// An array whose first axis has either every item of the batch, or a single one for all.
template <class Value>
class PerItem {
 public:
  // Empty where the field is None, or its owner is.
  PerItem(const py::object& owner, const char* name) {
    const py::object found = owner.is_none() ? owner : field(owner, name);
    if (found.is_none()) return;
    if (!py::isinstance<py::array_t<Value, py::array::c_style>>(found))
      throw py::type_error(std::string(name) + " is not a contiguous array of the right type");
    const auto array = py::reinterpret_borrow<py::array>(found);
    data_ = static_cast<const Value*>(array.data());
    count_ = array.size() / array.shape(0);
    step_ = array.shape(0) > 1 ? count_ : 0;
    all_ = array.size();
  }

  template <class Wanted = Value>
  std::vector<Wanted> of(Index item) const {
    return std::vector<Wanted>(data_ + item * step_, data_ + item * step_ + count_);
  }
  const Value* data_of(Index item) const { return data_ + item * step_; }
  bool is_shared() const { return step_ == 0; }
  // For an array that has no batch axis.
  template <class Wanted = Value>
  std::vector<Wanted> whole() const {
    return std::vector<Wanted>(data_, data_ + all_);
  }

 private:
  const Value* data_ = nullptr;
  Index count_ = 0, step_ = 0, all_ = 0;
};

inline bool has_choice(const py::object& owner, const char* name, const char* choice) {
  return field(owner, name).cast<std::string>() == choice;
}

inline Method method_of(const py::object& settings) {
  return has_choice(settings, "method", "newton") ? Method::newton : Method::fixed_point;
}

inline Problem shared_problem(const py::object& call, const py::object& settings, Index subcarriers,
                              Index users) {
  Problem problem;
  problem.subcarriers = subcarriers;
  problem.users = users;
  problem.antennas_per_ap = PerItem<std::int64_t>(call, "antennas_per_ap").whole<Index>();
  for (const Index count : problem.antennas_per_ap) problem.antennas += count;
  const py::object prices = field(call, "prices");
  problem.amplitude_price = PerItem<double>(prices, "amplitude").whole();
  problem.exponent = PerItem<double>(prices, "exponent").whole();
  if (has_square_root_law(problem)) problem.exponent.clear();  // which spares every item a copy
  problem.power_limit = PerItem<double>(call, "power_limit").whole();
  problem.ap_power_limit = PerItem<double>(call, "ap_power_limit").whole();
  if (const py::object total = field(settings, "total_power_limit"); !total.is_none())
    problem.total_power_limit = total.cast<double>();
  problem.average_power = field(settings, "average_power").cast<bool>();
  return problem;
}

inline std::vector<AccessPoint> priced_network(const py::object& prices, const Problem& problem) {
  const auto per_ap = [&](const char* name) { return PerItem<double>(prices, name).whole(); };
  const Reals fixed = per_ap("fixed"), circuit = per_ap("circuit"), sleep = per_ap("sleep"),
              link = per_ap("link"), traffic = per_ap("traffic");
  std::vector<AccessPoint> network;
  for (Index ap = 0; ap < length(problem.antennas_per_ap); ++ap)
    network.push_back({problem.antennas_per_ap[ap], fixed.at(ap), circuit.at(ap), sleep.at(ap), link.at(ap),
                       traffic.at(ap)});
  return network;
}

inline Options shared_options(const py::object& call, const py::object& settings, const Problem& problem) {
  Options options;
  options.method = method_of(settings);
  options.tol = field(settings, "tol").cast<double>();
  if (const py::object most = field(settings, "max_iter"); !most.is_none())
    options.max_iter = most.cast<Index>();
  if (const py::object threads = field(settings, "threads"); !threads.is_none())
    options.threads = threads.cast<int>();
  options.exclude = has_choice(settings, "on_infeasible", "exclude");
  if (const py::object most = field(settings, "max_sets"); !most.is_none())
    options.max_sets = most.cast<Index>();
  if (has_choice(settings, "minimize", "network"))
    options.network = priced_network(field(call, "prices"), problem);
  options.minimize_transmit = has_choice(settings, "minimize", "transmit");
  return options;
}

}  // namespace cfcore
