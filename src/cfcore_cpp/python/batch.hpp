// Reads the Call of _exact/call.py.
#pragma once

#include <algorithm>
#include <optional>

#include "api/problem_cost.hpp"
#include "python/call.hpp"

namespace cfcore {

inline Function function_named(const std::string& name) {
  if (name == "solve") return Function::solve;
  if (name == "precode") return Function::precode;
  if (name == "solve_sinr") return Function::solve_sinr;
  if (name == "precode_sinr") return Function::precode_sinr;
  if (name == "solve_rate") return Function::solve_rate;
  if (name == "maximize") return Function::maximize;
  throw py::value_error("the core has no function " + name);
}

inline Quantity quantity_of(const py::object& objective) {
  if (objective.is_none() || has_choice(objective, "quantity", "min_sinr")) return Quantity::min_sinr;
  if (has_choice(objective, "quantity", "min_rate")) return Quantity::min_rate;
  return has_choice(objective, "quantity", "sum_rate") ? Quantity::sum_rate : Quantity::energy_efficiency;
}

inline std::optional<Receivers> receivers_of(const py::object& layout) {
  if (layout.is_none()) return std::nullopt;
  const auto counts = [&](const char* name) { return PerItem<std::int64_t>(layout, name).whole<Index>(); };
  return Receivers{counts("antennas"), counts("streams"), counts("bundles"),
                   field(layout, "max_sinr").cast<double>()};
}

// Everything that is read from a call, so that its items can be run without the GIL.
class Batch {
 public:
  explicit Batch(const py::object& call)
      : Batch(call, field(call, "settings"), field(call, "inputs"), field(call, "design")) {}

  Function function() const { return function_; }
  Index items() const { return items_; }
  Index users() const { return receivers_ ? length(receivers_->antennas) : problem_.users; }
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
    const Objective objective{quantity_, user_weights_.of(item), floors_.of(item)};

    Call call{function_, problem, options, target};
    if (function_ != Function::solve && function_ != Function::precode) call.knowledge = &knowledge;
    if (function_ == Function::maximize) call.objective = &objective;
    const Reals target_rates = target_rates_.of(item);
    if (function_ == Function::solve_rate) call.target_rates = &target_rates;
    if (receivers_) call.receivers = &*receivers_;
    if (columns_ != problem.antennas) call.columns = Columns::weighted_only;
    call.has_checked_covariances = function_ != Function::precode_sinr;  // a rule may come from a file
    if (function_ == Function::precode || function_ == Function::precode_sinr) {
      call.design = &design;
    } else {
      if (const Reals powers = powers_.of(item); !powers.empty())
        design.weights = weights_for(powers, problem, options);
      // An item that was infeasible last time has no weights to start from.
      if (std::any_of(design.weights.begin(), design.weights.end(), [](double x) { return x > 0; })) {
        options.initial = std::move(design.weights);
        options.initial_precoder = initial_precoder_.data_of(item);
        options.initial_uplink_power = std::move(design.uplink_power);
      }
    }
    return cfcore::run(call);
  }

  py::array precoder;

 private:
  Batch(const py::object& call, const py::object& settings, const py::object& inputs,
        const py::object& design)
      : function_(function_named(field(call, "function").cast<std::string>())),
        channel_(field(call, "channel")),
        problem_(shared_problem(call, settings, channel_.shape(1), channel_.shape(2))),
        options_(shared_options(call, settings, problem_)),
        processing_(has_choice(settings, "processing", "local") ? Processing::local : Processing::central),
        quantity_(quantity_of(field(call, "objective"))),
        receivers_(receivers_of(field(call, "receivers"))),
        single_in_(py::isinstance<py::array_t<std::complex<float>, py::array::c_style>>(channel_)),
        target_snr_(inputs, "targets"),
        noise_power_(inputs, "noise"),
        weights_(design, "weights"),
        powers_(design, "antenna_power"),
        uplink_(design, "uplink_power"),
        downlink_(design, "downlink_power"),
        variance_(call, "error_variance"),
        user_weights_(field(call, "objective"), "user_weights"),
        floors_(field(call, "objective"), "sinr_floor"),
        target_rates_(call, "target_rates"),
        served_(inputs, "served"),
        clusters_(call, "clusters"),
        covariance_(call, "error_covariance"),
        mixing_(design, "mixing"),
        initial_precoder_(design, "precoder"),
        items_(channel_.shape(0)),
        columns_(channel_.shape(3)),
        channel_data_(channel_.data()) {
    if (!single_in_ && !py::isinstance<py::array_t<Number, py::array::c_style>>(channel_))
      throw py::type_error("channel is not a contiguous complex array");
    const Reals weights = weights_.of(0);
    const auto weighted = std::count_if(weights.begin(), weights.end(), [](double x) { return x > 0; });
    if (columns_ != problem_.antennas && (function_ != Function::precode || columns_ != weighted))
      throw py::value_error("the channel must have a column for every antenna, or every weighted one");
    options_.initial_curvature = PerItem<double>(design, "curvature").whole();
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
  std::optional<Receivers> receivers_;
  bool single_in_, single_out_ = false;
  PerItem<double> target_snr_, noise_power_, weights_, powers_, uplink_, downlink_, variance_, user_weights_,
      floors_, target_rates_;
  PerItem<bool> served_, clusters_;
  PerItem<Number> covariance_, mixing_, initial_precoder_;
  std::optional<Knowledge> shared_knowledge_;  // if all items have the same
  Index items_, columns_;
  const void* channel_data_;
  void* precoder_data_ = nullptr;
};

}  // namespace cfcore
