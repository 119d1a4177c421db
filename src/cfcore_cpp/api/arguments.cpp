#include "api/arguments.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "api/switched_off.hpp"
#include "models/rates/tracked.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

bool positive(double value) { return value > 0 && std::isfinite(value); }
bool not_negative(double value) { return value == 0 || positive(value); }

bool limit(double value) { return value >= 0; }
bool exponent(double value) { return value >= 0.5 && value <= 1; }

bool holds(const Reals& values, Index count, bool (*valid)(double)) {
  return values.size() == static_cast<std::size_t>(count) && std::all_of(values.begin(), values.end(), valid);
}

void check_network(const Problem& problem, const std::vector<AccessPoint>& network) {
  std::ptrdiff_t antennas = 0;
  for (const AccessPoint& ap : network) {
    require(ap.antennas > 0 && ap.antennas <= problem.antennas, "an access point has a wrong antenna count");
    require(not_negative(ap.fixed_power) && not_negative(ap.circuit_power) && not_negative(ap.sleep_power) &&
                not_negative(ap.link_power) && not_negative(ap.traffic_power),
            "an access point's powers must be finite and not negative");
    require(ap.sleep_power <= ap.fixed_power,
            "an access point's sleep_power must not be above its fixed_power");
    antennas += ap.antennas;
  }
  require(antennas == problem.antennas, "the access points' antennas must add up to the channel's");
}

bool holds_for_links(const Reals& values, const Problem& problem) {
  return holds(values, 1, positive) || holds(values, problem.users, positive) ||
         holds(values, problem.subcarriers * problem.users, positive);
}

void check_aps(const Problem& problem) {
  const Indices counts = antenna_counts(problem);
  Index first = 0;
  for (const Index count : counts) {
    require(count > 0 && count <= problem.antennas - first,
            "antennas_per_ap must be positive and add up to antennas");
    const auto is_uniform = [&](const Reals& values) {
      return values.empty() || std::equal(&values[first] + 1, &values[first] + count, &values[first]);
    };
    require(problem.ap_power_limit.empty() ||
                (is_uniform(problem.amplitude_price) && is_uniform(problem.exponent)),
            "with ap_power_limit, an AP's antennas must have the same price and exponent");
    first += count;
  }
  require(first == problem.antennas, "antennas_per_ap must be positive and add up to antennas");
  require(problem.ap_power_limit.empty() || holds(problem.ap_power_limit, length(counts), limit),
          "ap_power_limit must have one value for each entry of antennas_per_ap, and none negative");
  require(problem.total_power_limit > 0, "total_power_limit must be positive");
  require(problem.total_power_limit == infinity || problem.ap_power_limit.empty(),
          "total_power_limit cannot go with ap_power_limit");
  require(length(switched_off(problem)) < problem.antennas, "limits of zero switch every antenna off");
}

// To within a millionth of the trace, which forgives single precision. `matrix` has rows of length `stride`.
bool is_covariance(const Number* matrix, Index stride, Index size, Numbers& factor) {
  double trace = 0;
  for (Index i = 0; i < size; ++i) trace += matrix[i * stride + i].real();
  if (!not_negative(trace)) return false;
  const double scale = trace > 1e-300 ? 1 / trace : 1e300, slack = 1e-6;
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j) {
      Number rest = matrix[i * stride + j] * scale;
      if (!(std::norm(rest - std::conj(matrix[j * stride + i]) * scale) <= slack * slack)) return false;
      for (Index k = 0; k < j; ++k) rest -= factor[i * size + k] * std::conj(factor[j * size + k]);
      if (i == j && !(rest.real() + slack > 0)) return false;
      factor[i * size + j] = i == j ? 1 / std::sqrt(rest.real() + slack) : rest * factor[j * size + j].real();
    }
  }
  return true;
}

void check_weights(const Problem& problem, const std::vector<double>& weights) {
  require(
      holds(weights, problem.antennas, not_negative) && std::any_of(weights.begin(), weights.end(), positive),
      "weights must be one per antenna, finite, not negative and not all zero");
}

void check_shared(const Problem& problem, const Options& options, const Number* precoder, bool has_targets) {
  require(!problem.channel != !problem.single_channel && !precoder != !options.single_precoder,
          "channel and precoder must not be null, nor be given in both precisions");
  require(problem.subcarriers > 0 && problem.users > 0 && problem.antennas > 0, "the channel is empty");
  require(!has_targets || holds_for_links(problem.target_snr, problem),
          "target_snr must be positive (not in dB): one value, one per user, or one per subcarrier and user");
  require(problem.noise_powers.empty() ? positive(problem.noise_power)
                                       : holds_for_links(problem.noise_powers, problem),
          "noise_power must be positive (not in dB), and noise_powers shaped like targets");
  const Index served = length(problem.served);
  require(served == 0 || served == problem.users || served == problem.subcarriers * problem.users,
          "served must have one value per user, or one per subcarrier and user");
  require(problem.amplitude_price.empty() || holds(problem.amplitude_price, problem.antennas, positive),
          "amplitude_price must have one positive value per antenna");
  require(problem.exponent.empty() || holds(problem.exponent, problem.antennas, exponent),
          "exponent must have one value per antenna, from 0.5 to 1");
  require(problem.power_limit.empty() || holds(problem.power_limit, problem.antennas, limit),
          "power_limit must have one value per antenna, and none negative");
  check_aps(problem);
  require(options.tol > 0 && options.tol < 1, "tol must be between 0 and 1");
  require(options.max_iter >= 0, "max_iter must not be negative");
  require(options.max_sets >= 0, "max_sets must not be negative");
  require(options.threads > 0, "threads must be at least 1");
  if (!options.initial.empty()) check_weights(problem, options.initial);
  require(!options.minimize_transmit || options.network.empty(),
          "minimize_transmit and network exclude each other");
  if (!options.network.empty()) check_network(problem, options.network);
}

void check_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options) {
  require(options.initial_uplink_power.empty() ||
              holds(options.initial_uplink_power, problem.users, not_negative),
          "initial_uplink_power must have one value per user, finite and not negative");
  const Indices counts = antenna_counts(problem);
  const Index aps = length(counts), links = problem.users * aps,
              size = *std::max_element(counts.begin(), counts.end());
  require(knowledge.clusters.empty() || length(knowledge.clusters) == links,
          "clusters must have one value per user and AP");
  require(knowledge.error_variance.empty() ||
              (knowledge.error_covariance.empty() && holds(knowledge.error_variance, links, not_negative)),
          "error_variance must have one value per user and AP, finite and not negative, and no "
          "error_covariance beside it");
  require(knowledge.error_covariance.empty() || length(knowledge.error_covariance) == links * size * size,
          "error_covariance must be (users, APs, M, M), for the largest AP's M");
}

void check_covariances(const Problem& problem, const Knowledge& knowledge) {
  if (knowledge.error_covariance.empty()) return;
  const Indices counts = antenna_counts(problem);
  const Index aps = length(counts), links = problem.users * aps,
              size = *std::max_element(counts.begin(), counts.end());
  Numbers scratch(size * size);
  for (Index link = 0; link < links; ++link) {
    require(is_covariance(&knowledge.error_covariance[link * size * size], size, counts[link % aps], scratch),
            "every error_covariance must be finite, Hermitian and positive semidefinite");
  }
}

void check_receivers(const Problem& problem, const Knowledge& knowledge, const Receivers& receivers,
                     Index users) {
  const auto add_up_to = [](const std::vector<std::ptrdiff_t>& counts, Index total) {
    for (const Index count : counts) total = count > 0 && count <= total ? total - count : -1;
    return counts.empty() || total == 0;
  };
  require(add_up_to(receivers.antennas, problem.users),
          "the receivers' antennas must be positive and add up to the channel's rows");
  require(add_up_to(receivers.bundles, problem.subcarriers),
          "the bundles must be positive and add up to the subcarriers");
  require(receivers.streams.empty() || length(receivers.streams) == users,
          "streams must have one value per user");
  require(receivers.max_sinr > 0, "max_sinr must be positive");
  require(knowledge.processing == Processing::central, "receivers need central processing");
  const StreamLayout layout = make_layout(problem, {receivers.antennas, {}, receivers.bundles});
  const Index aps = length(antenna_counts(problem));
  for (Index user = 0; user < users; ++user) {
    const Index first = layout.first_row[user], end = layout.first_row[user + 1];
    require(
        receivers.streams.empty() || (receivers.streams[user] > 0 && receivers.streams[user] <= end - first),
        "a user's streams must be from 1 to their antennas");
    for (Index row = first; row < end; ++row) {
      const auto cluster = knowledge.clusters.begin();
      require(knowledge.clusters.empty() ||
                  std::equal(cluster + first * aps, cluster + (first + 1) * aps, cluster + row * aps),
              "a user's rows must have the same cluster");
      for (Index bundle = 0, q = 0; bundle < layout.bundles() && !problem.served.empty(); ++bundle) {
        for (; q < layout.first_subcarrier[bundle + 1]; ++q)
          require(is_served(problem, q, row) == layout.is_served(bundle, user),
                  "served must be the same for a user's rows and within a bundle");
      }
    }
  }
}

void check_objective(const Problem& problem, const Objective& objective, const Options& options, Index users,
                     bool has_receivers) {
  require(has_receivers ? objective.quantity != Quantity::min_sinr && objective.sinr_floor.empty()
                        : objective.quantity != Quantity::min_rate,
          "min_rate needs receivers, and min_sinr and sinr_floor are for the hardening bound");
  const auto is_per_user = [&](const Reals& values, bool (*valid)(double)) {
    return values.empty() || holds(values, 1, valid) || holds(values, users, valid);
  };
  require(is_per_user(objective.user_weights, positive),
          "user_weights must be positive: one value, or one per user");
  require(is_per_user(objective.sinr_floor, not_negative),
          "sinr_floor must be finite and not negative: one value, or one per user");
  require(objective.sinr_floor.empty() || objective.quantity != Quantity::min_sinr,
          "min_sinr takes no sinr_floor");
  require(!options.minimize_transmit, "maximize takes no minimize_transmit");
  if (objective.quantity == Quantity::energy_efficiency)
    return require(!options.network.empty(), "energy_efficiency needs the network");
  if (problem.total_power_limit < infinity) return;
  const auto is_finite = [](const Reals& limits, Index i) { return !limits.empty() && limits[i] < infinity; };
  const Indices counts = antenna_counts(problem);
  for (Index ap = 0, n = 0; ap < length(counts); ++ap) {
    for (const Index end = n + counts[ap]; n < end; ++n)
      require(is_finite(problem.power_limit, n) || is_finite(problem.ap_power_limit, ap),
              "only energy_efficiency can do without a finite power_limit or ap_power_limit for every "
              "antenna, or a total_power_limit");
  }
}

}  // namespace

void check(const Call& call) {
  if (call.function == Function::plan || call.function == Function::control_power)
    return;  // only Python calls these, and it has checked
  const Problem& problem = call.problem;
  check_shared(problem, call.options, call.precoder, !call.objective && !call.receivers);
  if (!call.knowledge) {
    require(problem.users <= problem.antennas || !problem.served.empty() || call.options.exclude,
            "there are more users than antennas");
    if (call.function == Function::precode) check_weights(problem, call.design->weights);
    return;
  }
  require(call.objective || call.receivers || length(problem.target_snr) <= problem.users,
          "the hardening bound takes one target for all users or one for each");
  check_sinr(problem, *call.knowledge, call.options);
  const Index users =
      call.receivers && !call.receivers->antennas.empty() ? length(call.receivers->antennas) : problem.users;
  if (call.receivers) check_receivers(problem, *call.knowledge, *call.receivers, users);
  if (call.target_rates)
    require(holds(*call.target_rates, 1, positive) || holds(*call.target_rates, users, positive),
            "target_rates must be positive: one value, or one per user");
  if (call.objective) check_objective(problem, *call.objective, call.options, users, call.receivers);
  if (!call.has_checked_covariances) check_covariances(problem, *call.knowledge);
}

void check_design(const Problem& problem, const Knowledge& knowledge, const Result& design) {
  check_weights(problem, design.weights);
  require(holds(design.uplink_power, problem.users, not_negative) &&
              holds(design.downlink_power, problem.users, not_negative),
          "the design must be a result of solve_sinr with a precoder, for as many users");
  if (knowledge.processing == Processing::central) return;
  Index entries = 0;
  const Units units(problem, {}, Banding::same_users);
  for (const Band& band : units.channel.schedule.bands) entries += band.users * band.users;
  require(length(design.mixing) == entries * length(antenna_counts(problem)),
          "the design must be one for local processing, with the same APs and schedule");
}

}  // namespace cfcore
