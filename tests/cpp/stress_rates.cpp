// solve_rate and maximize for receivers, judged by the rates that their precoders deliver.
#include "stress.hpp"

namespace {

struct RateCase : Case {
  RateCase(int subcarriers, int rows, int antennas) : Case(current_seed, subcarriers, rows, antennas) {
    draw_aps();
    const auto aps = static_cast<Index>(problem.antennas_per_ap.size());
    problem.average_power = up_to(3) == 1;
    if (up_to(4) == 1) receivers.max_sinr = 20;
    if (up_to(2) == 1) knowledge.error_variance.assign(rows * aps, variance = 0.02);
    const bool has_clusters = up_to(2) == 1, has_schedule = up_to(3) == 1;
    for (Index left = rows; left > 0; left -= receivers.antennas.back()) {
      const Index count = up_to(std::min<Index>(left, 4)), home = up_to(aps) - 1;
      receivers.antennas.push_back(count);
      receivers.streams.push_back(up_to(count));
      std::vector<bool> cluster;
      for (Index ap = 0; has_clusters && ap < aps; ++ap) cluster.push_back(ap == home || up_to(2) == 1);
      for (Index row = 0; row < count; ++row)
        knowledge.clusters.insert(knowledge.clusters.end(), cluster.begin(), cluster.end());
    }
    const Index largest = up_to(5);
    for (Index left = subcarriers; left > 0; left -= receivers.bundles.back()) {
      receivers.bundles.push_back(up_to(std::min(left, largest)));
      std::vector<bool> served;  // the first bundle serves all, so that everyone can have a rate
      for (const Index count : receivers.antennas)
        served.insert(served.end(), count, left == subcarriers || up_to(3) > 1);
      for (Index q = 0; has_schedule && q < receivers.bundles.back(); ++q)
        problem.served.insert(problem.served.end(), served.begin(), served.end());
    }
  }

  // h^H R^-1 h, by elimination, with R the noise and the other streams on the user's rows.
  double sinr(Index q, Index first, Index count, Index stream) {
    std::vector<Complexes> system(count, Complexes(count + 1));
    double noise = problem.noise_power;
    for (Index j = 0; j < problem.users; ++j) {
      for (Index n = 0; n < problem.antennas; ++n) noise += variance * std::norm(sent(q, n, j));
      Complexes heard(count);
      for (Index a = 0; a < count; ++a) heard[a] = received(q, first + a, j, 0, problem.antennas);
      for (Index a = 0; a < count; ++a) {
        if (j == stream) system[a][count] = heard[a];
        for (Index b = 0; j != stream && b < count; ++b) system[a][b] += heard[a] * std::conj(heard[b]);
      }
    }
    double sum = 0;
    for (Index a = 0; a < count; ++a) {
      const double pivot = system[a][a].real() + noise;
      sum += std::norm(system[a][count]) / pivot;
      for (Index b = a + 1; b < count; ++b) {
        for (Index c = a + 1; c <= count; ++c) system[b][c] -= system[b][a] * system[a][c] / pivot;
      }
    }
    return sum;
  }

  // Even a result that has not converged keeps the limits and reports its true rates.
  void expect_honest(const cfcore::Result& result, double slack = 1e-6) {
    expect(result.status == Status::converged || result.status == Status::not_converged,
           "a precoder for receivers");
    expect_within_limits(result);
    Index first = 0, user = 0;
    for (const Index count : receivers.antennas) {
      double rate = 0;
      for (Index q = 0; q < problem.subcarriers; ++q) {
        for (Index stream = first; stream < first + count; ++stream)
          rate += std::log2(1 + std::min(sinr(q, first, count, stream), receivers.max_sinr));
      }
      rate /= static_cast<double>(problem.subcarriers);
      expect(std::abs(rate - result.user_rates[user++]) <= slack * (1 + rate), "the rate that is reported");
      first += count;
    }
  }

  cfcore::Result design(const cfcore::Options& options) {
    return cfcore::solve_rate(problem, knowledge, receivers, {target}, options, precoder.data());
  }

  // Rates that are refused are lowered by the factor, and must then get a precoder.
  cfcore::Result expect_designed(const cfcore::Options& options) {
    cfcore::Result result = design(options);
    if (result.status == Status::rates_not_reached) {
      target *= result.rate_factor;
      result = design(options);
    }
    expect_honest(result);
    if (has_converged(result, "designs for rates")) {
      for (const double rate : result.user_rates) expect(rate >= target * (1 - 1e-7), "the target rate");
    }
    return result;
  }

  cfcore::Knowledge knowledge;
  cfcore::Receivers receivers;
  double variance = 0, target = 0.7;
};

}  // namespace

void stress_rates(int subcarriers, int users, int antennas) {
  RateCase test(subcarriers, users, current_seed % 5 == 2 ? (users + 1) / 2 : antennas);
  cfcore::Options options;
  options.tol = 1e-3;
  options.max_iter = 100;  // or the sanitizers would take minutes
  const cfcore::Result free = test.expect_designed(options);
  const Complexes start = test.precoder;
  options.threads = 3;
  test.design(options);
  expect(test.precoder == start, "the same precoder for receivers on more threads");
  const cfcore::Result single = test.in_single_precision(options, [&](const auto& own, const auto& settings) {
    return cfcore::solve_rate(own, test.knowledge, test.receivers, {test.target}, settings, nullptr);
  });
  test.expect_honest(single, 1e-3);

  test.set_limits(free, current_seed % 2 ? 0.85 : 0.1);
  std::vector<cfcore::AccessPoint> network;
  for (const Index count : test.problem.antennas_per_ap)
    network.push_back({count, 0.5, 0.05, 0.1, 0.02, 0.01});
  using cfcore::Quantity;
  for (const Quantity quantity : {Quantity::sum_rate, Quantity::min_rate, Quantity::energy_efficiency}) {
    if (quantity == Quantity::energy_efficiency) options.network = network;
    const cfcore::Result most = cfcore::maximize(test.problem, test.knowledge, test.receivers, {quantity},
                                                 options, test.precoder.data());
    test.expect_honest(most);
    has_converged(most, "budgets for receivers");
  }

  if (current_seed % 4 != 2) options.network.clear();
  options.minimize_transmit = current_seed % 4 == 1;
  options.initial = free.weights;
  options.initial_precoder = start.data();
  test.expect_designed(options);
  test.target *= 3;
  options.exclude = true;
  test.expect_honest(test.design(options));

  options.exclude = false;
  test.at(0, 0, 0) = NAN;
  test.knowledge.clusters.clear();
  expect(test.design(options).status == Status::bad_channel, "no rates on a NaN");
}
