// Reads the Call of _exact/call.py. Its values arrive checked, and its arrays contiguous.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <optional>
#include <string>
#include <unordered_map>

#include "api/trusted.hpp"
#include "cfcore/cfcore.hpp"
#include "models/units.hpp"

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

inline Problem shared_problem(const py::object& call, const py::object& settings, const py::array& channel) {
  Problem problem;
  problem.subcarriers = channel.shape(1);
  problem.users = channel.shape(2);
  problem.antennas_per_ap = PerItem<std::int64_t>(call, "antennas_per_ap").whole<Index>();
  for (const Index count : problem.antennas_per_ap) problem.antennas += count;
  const py::object prices = field(call, "prices");
  problem.amplitude_price = PerItem<double>(prices, "amplitude").whole();
  problem.exponent = PerItem<double>(prices, "exponent").whole();
  if (has_square_root_law(problem)) problem.exponent.clear();  // which spares every item a copy
  problem.power_limit = PerItem<double>(call, "power_limit").whole();
  problem.ap_power_limit = PerItem<double>(call, "ap_power_limit").whole();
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
  options.method = has_choice(settings, "method", "newton") ? Method::newton : Method::fixed_point;
  options.tol = field(settings, "tol").cast<double>();
  if (const py::object most = field(settings, "max_iter"); !most.is_none())
    options.max_iter = most.cast<Index>();
  options.threads = field(settings, "threads").cast<int>();
  options.exclude = has_choice(settings, "on_infeasible", "exclude");
  if (const py::object most = field(settings, "max_sets"); !most.is_none())
    options.max_sets = most.cast<Index>();
  if (has_choice(settings, "minimize", "network"))
    options.network = priced_network(field(call, "prices"), problem);
  options.initial_curvature = PerItem<double>(field(call, "design"), "curvature").whole();
  return options;
}

enum class Function { solve, precode, solve_sinr, precode_sinr, maximize };

inline Function function_named(const std::string& name) {
  if (name == "solve") return Function::solve;
  if (name == "precode") return Function::precode;
  if (name == "solve_sinr") return Function::solve_sinr;
  if (name == "precode_sinr") return Function::precode_sinr;
  if (name == "maximize") return Function::maximize;
  throw py::value_error("the core has no function " + name);
}

inline Quantity quantity_of(const py::object& objective) {
  if (objective.is_none() || has_choice(objective, "quantity", "min_sinr")) return Quantity::min_sinr;
  return has_choice(objective, "quantity", "sum_rate") ? Quantity::sum_rate : Quantity::energy_efficiency;
}

// Everything that is read from a call, so that its items can be run without the GIL.
class Batch {
 public:
  explicit Batch(const py::object& call)
      : Batch(call, field(call, "settings"), field(call, "inputs"), field(call, "design")) {}

  Function function() const { return function_; }
  Index items() const { return items_; }
  const Problem& problem() const { return problem_; }
  const Options& options() const { return options_; }

  Result run(Index item, Options options) const {
    Problem problem = problem_;
    const Index links = item * problem.subcarriers * problem.users;
    if (single_in_) {
      problem.single_channel = static_cast<const std::complex<float>*>(channel_data_) + links * columns_;
    } else {
      problem.channel = static_cast<const Number*>(channel_data_) + links * columns_;
    }
    problem.target_snr = target_snr_.of(item);
    problem.noise_powers = noise_power_.of(item);
    problem.served = served_.of(item);
    if (single_out_)
      options.single_precoder = static_cast<std::complex<float>*>(precoder_data_) + links * problem.antennas;
    Number* const target =
        single_out_ ? nullptr : static_cast<Number*>(precoder_data_) + links * problem.antennas;

    const Knowledge own = shared_knowledge_ ? Knowledge() : knowledge_of(item);
    const Knowledge& knowledge = shared_knowledge_ ? *shared_knowledge_ : own;
    Result design;
    design.weights = weights_.of(item);
    design.uplink_power = uplink_.of(item);
    design.downlink_power = downlink_.of(item);
    design.mixing = mixing_.of(item);
    if (function_ == Function::precode_sinr) return precode_sinr(problem, knowledge, design, options, target);
    if (function_ == Function::precode)
      return precode(problem, design.weights, options, target,
                     columns_ == problem.antennas ? Columns::all : Columns::weighted_only);
    // An item that was infeasible last time has no weights to start from.
    if (std::any_of(design.weights.begin(), design.weights.end(), [](double x) { return x > 0; })) {
      options.initial = std::move(design.weights);
      options.initial_uplink_power = std::move(design.uplink_power);
    }
    if (function_ == Function::maximize)
      return maximize(problem, knowledge, {quantity_, user_weights_.of(item), floors_.of(item)}, options,
                      target, Covariances::trusted);
    return function_ == Function::solve
               ? solve(problem, options, target)
               : solve_sinr(problem, knowledge, options, target, Covariances::trusted);
  }

  py::array precoder;

 private:
  Batch(const py::object& call, const py::object& settings, const py::object& inputs,
        const py::object& design)
      : function_(function_named(field(call, "function").cast<std::string>())),
        channel_(field(call, "channel")),
        problem_(shared_problem(call, settings, channel_)),
        options_(shared_options(call, settings, problem_)),
        processing_(has_choice(settings, "processing", "local") ? Processing::local : Processing::central),
        quantity_(quantity_of(field(call, "objective"))),
        single_in_(py::isinstance<py::array_t<std::complex<float>, py::array::c_style>>(channel_)),
        target_snr_(inputs, "targets"),
        noise_power_(inputs, "noise"),
        weights_(design, "weights"),
        uplink_(design, "uplink_power"),
        downlink_(design, "downlink_power"),
        variance_(call, "error_variance"),
        user_weights_(field(call, "objective"), "user_weights"),
        floors_(field(call, "objective"), "sinr_floor"),
        served_(inputs, "served"),
        clusters_(call, "clusters"),
        covariance_(call, "error_covariance"),
        mixing_(design, "mixing"),
        items_(channel_.shape(0)),
        columns_(channel_.shape(3)),
        channel_data_(channel_.data()) {
    if (!single_in_ && !py::isinstance<py::array_t<Number, py::array::c_style>>(channel_))
      throw py::type_error("channel is not a contiguous complex array");
    const Reals weights = weights_.of(0);
    const auto weighted = std::count_if(weights.begin(), weights.end(), [](double x) { return x > 0; });
    if (columns_ != problem_.antennas && (function_ != Function::precode || columns_ != weighted))
      throw py::value_error("the channel must have a column for every antenna, or every weighted one");
    precoder = py::array(py::dtype::from_args(field(settings, "dtype")),
                         Indices{items_, problem_.subcarriers, problem_.antennas, problem_.users});
    precoder_data_ = precoder.mutable_data();
    single_out_ = precoder.itemsize() == sizeof(std::complex<float>);
    if (covariance_.is_shared() && variance_.is_shared() && clusters_.is_shared())
      shared_knowledge_ = knowledge_of(0);
  }

  Knowledge knowledge_of(Index item) const {
    return {covariance_.of(item), variance_.of(item), clusters_.of(item), processing_};
  }

  Function function_;
  py::array channel_;
  Problem problem_;
  Options options_;
  Processing processing_;
  Quantity quantity_;
  bool single_in_, single_out_ = false;
  PerItem<double> target_snr_, noise_power_, weights_, uplink_, downlink_, variance_, user_weights_, floors_;
  PerItem<bool> served_, clusters_;
  PerItem<Number> covariance_, mixing_;
  std::optional<Knowledge> shared_knowledge_;  // if all items have the same
  Index items_, columns_;
  const void* channel_data_;
  void* precoder_data_ = nullptr;
};

}  // namespace cfcore
