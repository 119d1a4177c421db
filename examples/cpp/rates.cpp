// Gives rates to users with two antennas, with one precoder for every four subcarriers.
#include <cfcore/cfcore.hpp>
#include <cstdio>
#include <random>

int main() {
  cfcore::Problem problem;
  problem.subcarriers = 32;
  problem.users = 6;  // the channel's rows: one for each receive antenna
  problem.antennas = 16;
  problem.antennas_per_ap.assign(4, 4);
  problem.noise_power = 1e-2;
  problem.ap_power_limit.assign(4, 0.5);
  cfcore::Receivers receivers;
  receivers.antennas.assign(3, 2);
  receivers.bundles.assign(8, 4);

  std::vector<std::complex<double>> channel(problem.subcarriers * problem.users * problem.antennas);
  std::vector<std::complex<double>> precoder(channel.size());
  std::mt19937 random(0);
  std::normal_distribution<double> normal;
  for (auto& entry : channel) entry = {normal(random), normal(random)};
  problem.channel = channel.data();

  const auto show = [](const char* name, const cfcore::Result& result) {
    std::printf("%s:", name);
    for (const double rate : result.user_rates) std::printf(" %.2f", rate);
    std::printf(" bit/s/Hz\n");
    return result.status == cfcore::Status::converged;
  };
  cfcore::Options options;
  options.tol = 1e-4;
  if (!show("targets", cfcore::solve_rate(problem, {}, receivers, {2, 3, 1}, options, precoder.data())))
    return 1;
  const cfcore::Objective objective{cfcore::Quantity::sum_rate};
  return show("sum rate", cfcore::maximize(problem, {}, receivers, objective, options, precoder.data())) ? 0
                                                                                                         : 1;
}
