// solve_sinr, maximize and precode_sinr in every variant, judged by the SINRs that their precoders deliver.
#include <numeric>

#include "stress.hpp"

namespace {

struct SinrCase : Case {
  SinrCase(int subcarriers, int users, int antennas) : Case(current_seed, subcarriers, users, antennas) {
    draw_aps();
    const auto& counts = problem.antennas_per_ap;
    aps = static_cast<Index>(counts.size());
    size = *std::max_element(counts.begin(), counts.end());
    problem.target_snr = {0.5};
    problem.average_power = up_to(3) == 1;
    if (up_to(2) == 1) knowledge.processing = cfcore::Processing::local;
    if (up_to(3) == 1) draw_schedule(users);
    if (up_to(2) == 1) {
      for (Index link = 0; link < users * aps; ++link)
        knowledge.clusters.push_back(link % aps == link / aps % aps || up_to(2) == 1);
    }
    const Index form = up_to(3);
    if (form == 1) knowledge.error_variance.assign(users * aps, 0.02);
    for (Index link = 0; form == 2 && link < users * aps; ++link) {
      Complexes row(size);  // the covariance has rank one
      for (Index m = 0; m < counts[link % aps]; ++m) row[m] = 0.1 * gaussian();
      for (Index entry = 0; entry < size * size; ++entry)
        knowledge.error_covariance.push_back(std::conj(row[entry / size]) * row[entry % size]);
    }
  }

  cfcore::Result design(const cfcore::Options& options) {
    return cfcore::solve_sinr(problem, knowledge, options, precoder.data());
  }

  double leakage(Index q, Index k, Index j, Index ap, Index first) const {
    const Index link = k * aps + ap, count = problem.antennas_per_ap[ap];
    double sum = 0;
    for (Index a = 0; a < count; ++a) {
      const Complex own = sent(q, first + a, j);
      if (!knowledge.error_variance.empty()) sum += knowledge.error_variance[link] * std::norm(own);
      for (Index b = 0; b < count && !knowledge.error_covariance.empty(); ++b)
        sum += std::real(std::conj(own) * knowledge.error_covariance[(link * size + a) * size + b] *
                         sent(q, first + b, j));
    }
    return sum;
  }

  bool same_users(Index q, Index other) const {
    for (Index k = 0; k < problem.users; ++k) {
      if (is_served(q, k) != is_served(other, k)) return false;
    }
    return true;
  }

  // What user k hears of stream j on the subcarriers of one band. With local processing the APs are
  // independent, so their means and their variances add.
  void add_band(const std::vector<Index>& band, Index k, Index j, Complex& signal, double& heard) {
    const bool local = knowledge.processing == cfcore::Processing::local;
    const auto samples = static_cast<double>(band.size());
    Complex total = 0;
    for (Index ap = 0, first = 0; ap < aps; first += problem.antennas_per_ap[ap++]) {
      const bool allowed = knowledge.clusters.empty() || knowledge.clusters[j * aps + ap];
      Complex sum = 0;
      for (const Index q : band) {
        expect(allowed || sent(q, first, j) == 0.0, "zeros outside a cluster");
        heard += leakage(q, k, j, ap, first);
        if (!local && ap > 0) continue;
        const Complex part = received(q, k, j, first, local ? problem.antennas_per_ap[ap] : problem.antennas);
        sum += part;
        heard += std::norm(part);
      }
      heard -= std::norm(sum) / samples;
      total += sum;
    }
    heard += std::norm(total) / samples;
    if (j == k) signal += total;
  }

  // Zero for a user who is not served.
  std::vector<double> delivered_sinr() {
    std::vector<double> sinr(problem.users);
    std::vector<std::vector<Index>> bands;
    for (Index q = 0; q < problem.subcarriers; ++q) {
      const auto same =
          std::find_if(bands.begin(), bands.end(), [&](auto& band) { return same_users(q, band[0]); });
      (same == bands.end() ? bands.emplace_back() : *same).push_back(q);
    }
    for (Index k = 0; k < problem.users; ++k) {
      Complex signal = 0;
      double heard = 0, samples = 0;
      for (const auto& band : bands) {
        if (!is_served(band[0], k)) continue;
        samples += static_cast<double>(band.size());
        for (Index j = 0; j < problem.users; ++j) add_band(band, k, j, signal, heard);
      }
      if (samples == 0) continue;
      const double wanted = std::norm(signal) / samples;
      sinr[k] = wanted / (heard - wanted + samples * problem.noise_power);
    }
    return sinr;
  }

  void expect_targets(double tolerance = 1e-7) {
    const std::vector<double> sinr = delivered_sinr();
    for (Index link = 0; link < problem.subcarriers * problem.users; ++link) {
      const Index k = link % problem.users;
      expect(!is_served(link / problem.users, k) || sinr[k] >= problem.target_snr[0] * (1 - tolerance),
             "every SINR at its target");
    }
  }

  // A few in a thousand stall short of the tolerance, but must still deliver what they report.
  cfcore::Result expect_maximized(const cfcore::Objective& objective, cfcore::Options options) {
    const cfcore::Result result = cfcore::maximize(problem, knowledge, objective, options, precoder.data());
    expect(result.status == Status::converged || result.status == Status::not_converged, "a maximum");
    const std::vector<bool> schedule = problem.served;
    if (!result.served.empty()) problem.served = result.served;
    const std::vector<double> sinr = delivered_sinr();
    problem.served = schedule;
    for (Index k = 0; k < problem.users; ++k)
      expect(std::abs(sinr[k] - result.sinr[k]) <= 1e-6 * sinr[k], "the SINRs that were reported");
    if (has_converged(result, "maximisations")) expect_within_limits(result);
    options.threads = 1;
    expect(
        cfcore::maximize(problem, knowledge, objective, options, precoder.data()).weights == result.weights,
        "the same maximum on one thread");
    return result;
  }

  // The limits are known to allow the problem's target.
  void maximize_in_every_way() {
    cfcore::Options options;
    options.threads = 3;
    options.tol = 1e-3;
    const cfcore::Result fair = expect_maximized({cfcore::Quantity::min_sinr}, options);
    expect(fair.gap < 1e-2, "a max-min near its bound");
    expect(fair.value / (1 - fair.gap) >= problem.target_snr[0], "that bound above a target that fits");

    const double floor = current_seed % 2 ? fair.value / 2 : 0;
    if (current_seed % 3 == 1)
      options.initial = fair.weights, options.initial_uplink_power = fair.uplink_power;
    for (const Index count : problem.antennas_per_ap) options.network.push_back({count, 0.5, 0.05});
    for (const auto quantity : {cfcore::Quantity::sum_rate, cfcore::Quantity::energy_efficiency}) {
      const cfcore::Result most = expect_maximized({quantity, {}, {floor}}, options);
      for (Index k = 0; k < problem.users; ++k)
        expect(fair.sinr[k] == 0 || most.sinr[k] >= floor, "every SINR at its floor");
    }
  }

  // Targets that are refused are lowered by the back-off and by `margin_db`, and must then fit.
  cfcore::Result expect_designed(const cfcore::Options& options, double margin_db) {
    cfcore::Result result = design(options);
    if (result.status == Status::targets_too_high || result.status == Status::limits_too_low) {
      problem.target_snr[0] *= std::pow(10.0, -(result.backoff_db + margin_db) / 10);
      result = design(options);
    }
    // Without limits, a back-off can still need powers so far above the noise that rounding hides the gap.
    const double power = std::accumulate(result.antenna_power.begin(), result.antenna_power.end(), 0.0);
    if (result.stop == cfcore::Stop::lost_in_rounding && power > 1e7 * problem.noise_power) {
      problem.target_snr[0] /= 10;
      result = design(options);
    }
    expect(result.status == Status::converged, "a design");
    expect_targets();
    expect_within_limits(result);
    return result;
  }

  void expect_rule_to_repeat(const cfcore::Result& result, const cfcore::Options& options) {
    const Complexes designed = precoder;
    const cfcore::Result applied = cfcore::precode_sinr(problem, knowledge, result, options, precoder.data());
    expect(applied.stop == cfcore::Stop::applied, "the rule to be applied");
    for (std::size_t entry = 0; entry < designed.size(); ++entry)
      expect(std::abs(precoder[entry] - designed[entry]) < 1e-8, "the rule to give the design again");
  }

  cfcore::Knowledge knowledge;
  Index aps, size;
};

}  // namespace

// So many that threads share them, each with fewer antennas than there are users.
void design_for_many_clusters() {
  SinrCase test(9, 34, 130);
  test.aps = 65;
  test.problem.antennas_per_ap.assign(test.aps, 2);
  test.knowledge = {};
  test.knowledge.error_variance.assign(test.problem.users * test.aps, 0.02);
  for (Index link = 0; link < test.problem.users * test.aps; ++link)
    test.knowledge.clusters.push_back((link + link / test.aps) % test.aps < 3);
  test.problem.target_snr = {0.02};
  cfcore::Options options;
  options.tol = 1e-4;
  options.threads = 3;
  test.expect_designed(options, 3);
}

void stress_sinr(int subcarriers, int users, int antennas) {
  SinrCase test(subcarriers, users, current_seed % 5 == 2 ? (users + 1) / 2 : antennas);
  cfcore::Problem& problem = test.problem;
  cfcore::Options options;
  options.tol = 1e-6;
  if (current_seed % 3 == 0) problem.target_snr = {300.0};
  const cfcore::Result free = test.expect_designed(options, 3);
  options.threads = 3;
  expect(test.design(options).weights == free.weights, "the same design on more threads");
  test.expect_rule_to_repeat(free, options);

  const cfcore::Result single = test.in_single_precision(options, [&](const auto& own, const auto& settings) {
    return cfcore::solve_sinr(own, test.knowledge, settings, nullptr);
  });
  expect(single.status == Status::converged, "a design in single precision");
  test.expect_targets(1e-5);

  test.set_limits(free, current_seed % 2 ? 0.85 : 0.1);
  options.minimize_transmit = current_seed % 4 == 1;
  for (Index ap = 0; current_seed % 4 == 2 && ap < test.aps; ++ap)
    options.network.push_back({problem.antennas_per_ap[ap], 0.5, 0.05});
  options.initial = free.weights;
  options.initial_uplink_power = free.uplink_power;
  int passes = 0;
  options.on_pass = [&](const cfcore::Progress&) { ++passes; };
  test.expect_rule_to_repeat(test.expect_designed(options, 0.5), options);
  expect(passes > 0, "word of the passes");
  test.maximize_in_every_way();

  problem.target_snr[0] *= 2;
  options.exclude = true;
  const cfcore::Result fewer = test.design(options);
  if (!fewer.served.empty()) problem.served = fewer.served;
  expect(fewer.status == Status::converged, "a design after exclusion");
  test.expect_targets();
  test.expect_within_limits(fewer);
  test.expect_rule_to_repeat(fewer, options);

  problem.served.clear();
  test.at(0, 0, 0) = NAN;
  expect(test.design(options).status == Status::bad_channel, "no design on a NaN");
}
