// Takes every path of the core on random problems, for the sanitizers and for other processors.
#include "stress.hpp"

namespace {

void solve_in_every_way(Case& test, bool exotic) {
  const std::ptrdiff_t antennas = test.problem.antennas;
  cfcore::Options options;
  const cfcore::Result alone = test.expect_solved(options);
  options.threads = 3;
  expect(test.expect_solved(options).weights == alone.weights, "the same result on more threads");

  expect(cfcore::precode(test.problem, alone.weights, options, test.precoder.data()).gap < 1e-8,
         "the same gap");
  test.expect_zero_forcing();

  options.initial = alone.weights;
  options.initial_curvature = alone.curvature;
  options.network = {{antennas / 2, 0.5, 0.05}, {antennas - antennas / 2, 0.5, 0.05}};
  const double peak = *std::max_element(alone.antenna_power.begin(), alone.antenna_power.end());
  for (const double share : {2.0, 0.8, 1e-4}) {
    test.problem.power_limit.assign(antennas, share * peak);
    const cfcore::Result limited = test.solve(options);
    if (has_converged(limited, "searches under limits")) test.expect_zero_forcing();
    if (exotic) continue;
    expect(limited.status == Status::converged || (share < 1 && limited.backoff_db > 0),
           "a verdict on limits");
  }

  test.problem.power_limit.clear();
  options = {cfcore::Method::fixed_point, 1e-8, 5, 2, {}, {}, {}, {}};
  test.solve(options);
  test.expect_zero_forcing();

  test.at(test.problem.subcarriers - 1, 0, 1) = NAN;
  options.method = cfcore::Method::newton;
  expect(test.solve(options).subcarrier == test.problem.subcarriers - 1, "the subcarrier of the NaN");
}

// Hundreds of antennas at their limits, on so few subcarriers that threads share one block.
void solve_a_crowd(int subcarriers, int users, int antennas) {
  Case test(current_seed, subcarriers, users, antennas);
  test.draw_aps();
  if (test.up_to(3) == 1) test.draw_schedule(users);
  cfcore::Options options;
  const cfcore::Result even =
      cfcore::precode(test.problem, std::vector<double>(antennas, 1), options, test.precoder.data());
  test.set_limits(even, 1.05);
  const cfcore::Result alone = test.expect_solved(options);
  test.expect_within_limits(alone);
  options.threads = 3;
  expect(test.expect_solved(options).weights == alone.weights, "the same result on more threads");
  options.initial = alone.weights;
  test.expect_within_limits(test.expect_solved(options));
}

// h W cancels to about the largest residual, and so is multiplied out with twice the digits.
void solve_with_a_loud_twin(int subcarriers, int antennas) {
  Case test(current_seed, subcarriers, 2, antennas);
  for (int q = 0; q < subcarriers; ++q) {
    for (int n = 0; n < antennas; ++n) test.at(q, 1, n) = 1e5 * (test.at(q, 0, n) + 1e-4 * test.at(q, 1, n));
  }
  expect(test.solve({}).residual < 1e-3, "a small residual");
}

void interrupt_a_long_solve() {
  Case test(0, 64, 8, 200);
  const cfcore::Options options{cfcore::Method::fixed_point, 1e-13, 1 << 30, 3, {}, {}, {},
                                [] { return true; }};
  for (const bool sinr : {false, true}) {
    try {
      sinr ? cfcore::solve_sinr(test.problem, {}, options, test.precoder.data()) : test.solve(options);
      expect(false, "an interruption");
    } catch (const cfcore::Interrupted&) {
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  const int seeds = argc > 1 ? std::atoi(argv[1]) : 100;
  const int first = argc > 2 ? std::atoi(argv[2]) : 0;
  for (current_seed = first; current_seed < first + seeds; ++current_seed) {
    std::mt19937 random(current_seed);
    const auto up_to = [&](int most) { return 1 + static_cast<int>(random() % most); };
    const bool threaded = current_seed % 10 == 9;
    const int users = threaded ? 6 + up_to(4) : up_to(7);
    const int antennas = users + (threaded ? 60 + up_to(30) : up_to(20));
    Case test(current_seed, threaded ? 40 + up_to(40) : up_to(19), users, antennas);
    const bool near_dependent = current_seed % 7 == 3 && users > 1, duplicates = current_seed % 7 == 5;
    for (std::ptrdiff_t q = 0; q < test.problem.subcarriers; ++q) {
      for (int n = 0; near_dependent && n < antennas; ++n)
        test.at(q, 1, n) = test.at(q, 0, n) + 1e-4 * test.at(q, 1, n);
      for (int k = 0; duplicates && k < users; ++k) test.at(q, k, 0) = test.at(q, k, 1);
    }
    solve_in_every_way(test, near_dependent);
    if (current_seed % 5 == 4) solve_a_crowd(up_to(16), up_to(20), 150 + up_to(150));
    if (near_dependent) solve_with_a_loud_twin(up_to(9), antennas);
    stress_grid(static_cast<int>(test.problem.subcarriers), users, antennas);
    stress_power(static_cast<int>(test.problem.subcarriers), users, antennas);
    stress_rates(static_cast<int>(test.problem.subcarriers), users, antennas);
    stress_sinr(static_cast<int>(test.problem.subcarriers), users, antennas);
    if (current_seed % 20 == 5) design_for_many_clusters();
  }
  interrupt_a_long_solve();
  for (const auto& [kind, tally] : tallies) {
    std::printf("%d of %d %s converged\n", tally.checked, tally.met, kind.c_str());
    expect(seeds < 20 || 4 * tally.checked >= tally.met, "a quarter of them to converge");
  }
  std::printf("%d problems passed\n", seeds);
}
