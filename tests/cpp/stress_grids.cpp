// Zero forcing with schedules, AP budgets, exclusion and single precision.
#include "stress.hpp"

void stress_grid(int subcarriers, int users, int antennas) {
  Case test(current_seed, subcarriers, 3 * users, antennas);
  cfcore::Problem& problem = test.problem;
  test.draw_aps();
  test.draw_schedule(users);
  problem.noise_powers.assign(problem.served.size(), problem.noise_power);
  problem.average_power = current_seed % 2;
  cfcore::Options options;
  const cfcore::Result free = test.expect_solved(options);
  options.threads = 3;
  expect(test.expect_solved(options).weights == free.weights, "the same schedule's result on more threads");

  const cfcore::Result single = test.in_single_precision(
      options, [](const auto& own, const auto& settings) { return cfcore::solve(own, settings, nullptr); });
  expect(single.status == Status::converged, "convergence in single precision");
  test.expect_zero_forcing(1e-5);

  test.problem.power_limit.assign(test.problem.antennas, INFINITY);
  test.problem.power_limit[0] = 0;
  const cfcore::Result without_first = test.solve(options);
  expect(without_first.antenna_power[0] == 0 && without_first.weights[0] == 0, "a limit of zero to mean off");
  if (has_converged(without_first, "solves without an antenna")) test.expect_zero_forcing();
  test.problem.power_limit.clear();

  for (const double share : {0.9, 0.2}) {
    test.set_limits(free, share);
    const cfcore::Result limited = test.solve(options);
    if (!has_converged(limited, "schedules under budgets")) {
      expect(limited.status == Status::limits_too_low, "a verdict on budgets");
      expect(limited.backoff_db > 0 && limited.costliest_user >= 0, "a back-off and a user to blame");
      continue;
    }
    test.expect_zero_forcing();
    test.expect_within_limits(limited);
  }

  for (Index n = 0; n < antennas; ++n) test.at(0, 0, n) = 0;
  options.exclude = true;
  const cfcore::Result fewer = test.solve(options);
  if (!fewer.served.empty()) problem.served = fewer.served;
  expect(fewer.status == Status::converged && !problem.served[0], "exclusion to leave what can be served");
  test.expect_zero_forcing();
  test.expect_within_limits(fewer);
}
