// Spends the APs' budgets on the fairest SINR, on the most rate, and on the most bits per joule.
#include <cfcore/cfcore.hpp>
#include <cstdio>
#include <random>

int main() {
  constexpr int aps = 6, antennas_per_ap = 2;
  cfcore::Problem problem;
  problem.subcarriers = 32;
  problem.users = 4;
  problem.antennas = aps * antennas_per_ap;
  problem.antennas_per_ap.assign(aps, antennas_per_ap);
  problem.noise_power = 1e-2;
  problem.ap_power_limit.assign(aps, 0.2);

  std::vector<std::complex<double>> estimates(problem.subcarriers * problem.users * problem.antennas);
  std::vector<std::complex<double>> precoder(estimates.size());
  std::mt19937 random(0);
  std::normal_distribution<double> normal;
  for (auto& entry : estimates) entry = {normal(random), normal(random)};
  problem.channel = estimates.data();
  cfcore::Knowledge knowledge;
  knowledge.error_variance.assign(problem.users * aps, 0.05);

  const auto show = [&](const char* name, const cfcore::Objective& objective,
                        const cfcore::Options& options) {
    const cfcore::Result result = cfcore::maximize(problem, knowledge, objective, options, precoder.data());
    std::printf("%s %.4g with a gap of %.1e; rates", name, result.value, result.gap);
    for (const double rate : result.user_rates) std::printf(" %.2f", rate);
    std::printf("\n");
    return result.status == cfcore::Status::converged;
  };
  cfcore::Options options;
  options.tol = 1e-4;
  if (!show("least SINR", {cfcore::Quantity::min_sinr}, options)) return 1;

  cfcore::Objective objective{cfcore::Quantity::sum_rate};
  objective.user_weights = {2, 1, 1, 1};
  objective.sinr_floor = {1};
  if (!show("weighted bit/s/Hz", objective, options)) return 1;

  cfcore::AccessPoint ap;
  ap.antennas = antennas_per_ap;
  ap.fixed_power = 2;
  ap.circuit_power = 0.1;
  options.network.assign(aps, ap);
  objective.quantity = cfcore::Quantity::energy_efficiency;
  return show("weighted bit/s/Hz/W", objective, options) ? 0 : 1;
}
