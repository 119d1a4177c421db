// Designs local precoders on estimated channels within AP budgets, and applies them to later estimates.
#include <cfcore/cfcore.hpp>
#include <cmath>
#include <cstdio>
#include <random>

int main() {
  constexpr int aps = 6, antennas_per_ap = 4;
  cfcore::Problem problem;
  problem.subcarriers = 256;
  problem.users = 4;
  problem.antennas = aps * antennas_per_ap;
  problem.antennas_per_ap.assign(aps, antennas_per_ap);
  problem.target_snr = {100.0};
  problem.noise_power = 1e-3;
  problem.ap_power_limit.assign(aps, 0.2);

  cfcore::Knowledge knowledge;
  knowledge.processing = cfcore::Processing::local;
  knowledge.error_variance.assign(problem.users * aps, 0.05);
  for (int user = 0; user < problem.users; ++user) {
    for (int ap = 0; ap < aps; ++ap) knowledge.clusters.push_back(ap >= user && ap < user + 3);
  }

  std::vector<std::complex<double>> estimates(problem.subcarriers * problem.users * problem.antennas);
  std::vector<std::complex<double>> precoder(estimates.size());
  std::mt19937 random(0);
  std::normal_distribution<double> normal;
  const auto estimate = [&] {
    for (auto& entry : estimates) entry = {normal(random), normal(random)};
  };
  estimate();
  problem.channel = estimates.data();

  cfcore::Options options;
  options.tol = 1e-6;
  cfcore::Result design = cfcore::solve_sinr(problem, knowledge, options, precoder.data());
  if (design.status == cfcore::Status::limits_too_low || design.status == cfcore::Status::targets_too_high) {
    std::printf("the targets must drop by %.1f dB\n", design.backoff_db);
    problem.target_snr[0] /= std::pow(10.0, (design.backoff_db + 1) / 10);
    design = cfcore::solve_sinr(problem, knowledge, options, precoder.data());
  }
  if (design.status != cfcore::Status::converged) return 1;

  estimate();
  const cfcore::Result later = cfcore::precode_sinr(problem, knowledge, design, options, precoder.data());
  std::printf("gap %.1e; on later estimates the worst user is %.2f dB short\n", design.gap,
              -10 * std::log10(1 - later.residual));
  return later.stop == cfcore::Stop::applied ? 0 : 1;
}
