// Solves a random channel, and compares the result with conventional zero forcing.
#include <cfcore/cfcore.hpp>
#include <cmath>
#include <cstdio>
#include <random>

constexpr double exponent = 0.75;  // an amplifier's draw grows with its output to this power

static double amplifier_draw(const cfcore::Result& result) {
  double sum = 0;
  for (const double power : result.antenna_power) sum += std::pow(power, exponent);
  return sum;
}

int main() {
  cfcore::Problem problem;
  problem.subcarriers = 12;
  problem.users = 2;
  problem.antennas = 32;
  problem.target_snr = {10.0};
  problem.noise_power = 1e-3;
  problem.exponent.assign(problem.antennas, exponent);

  std::vector<std::complex<double>> channel(problem.subcarriers * problem.users * problem.antennas);
  std::mt19937 random(0);
  std::normal_distribution<double> normal;
  for (auto& entry : channel) entry = {normal(random), normal(random)};
  problem.channel = channel.data();

  std::vector<std::complex<double>> precoder(channel.size());
  const cfcore::Options options;
  const std::vector<double> equal_weights(problem.antennas, 1.0);
  const cfcore::Result conventional = cfcore::precode(problem, equal_weights, options, precoder.data());
  const cfcore::Result optimal = cfcore::solve(problem, options, precoder.data());
  if (optimal.status != cfcore::Status::converged) return 1;

  const double share = amplifier_draw(optimal) / amplifier_draw(conventional);
  std::printf("amplifiers draw %.1f%% of conventional; gap %.1e\n", 100 * share, optimal.gap);
  return share < 1 ? 0 : 1;
}
