// What the parts of the stress test share.
#pragma once

#include <algorithm>
#include <cfcore/cfcore.hpp>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <random>
#include <string>

using Complex = std::complex<double>;
using Complexes = std::vector<Complex>;
using Index = std::ptrdiff_t;
using cfcore::Status;

inline int current_seed = 0;

inline void expect(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "seed %d: expected %s\n", current_seed, what);
  std::exit(1);
}

// Some checks apply only to a converged result. This counts how often they did, lest none be made.
struct Tally {
  int checked = 0, met = 0;
};
inline std::map<std::string, Tally> tallies;

inline bool has_converged(const cfcore::Result& result, const char* kind) {
  const bool converged = result.status == Status::converged;
  ++tallies[kind].met;
  tallies[kind].checked += converged;
  return converged;
}

struct Case {
  Case(int seed, int subcarriers, int users, int antennas)
      : random(seed), channel(subcarriers * users * antennas), precoder(channel.size()) {
    for (Complex& entry : channel) entry = gaussian();
    problem = {channel.data(), subcarriers, users, antennas, {4.0}, 0.25, {}, {}};
  }

  Complex gaussian() { return {normal(random), normal(random)}; }
  Index up_to(Index most) { return 1 + static_cast<Index>(random() % most); }

  Complex& at(Index q, Index k, Index n) { return channel[(q * problem.users + k) * problem.antennas + n]; }
  Complex sent(Index q, Index n, Index j) const {
    return precoder[(q * problem.antennas + n) * problem.users + j];
  }
  bool is_served(Index q, Index k) const {
    return problem.served.empty() || problem.served[q * problem.users + k];
  }

  Complex received(Index q, Index k, Index j, Index first, Index count) {
    Complex sum = 0;
    for (Index n = first; n < first + count; ++n) sum += at(q, k, n) * sent(q, n, j);
    return sum;
  }

  void draw_aps() {
    for (Index left = problem.antennas; left > 0; left -= problem.antennas_per_ap.back())
      problem.antennas_per_ap.push_back(up_to(std::min(left, 2 + problem.antennas / 4)));
  }

  // A few sets of users, which take turns. What is not served must not be read.
  void draw_schedule(Index most_users) {
    const Index period = up_to(4), users = problem.users;
    problem.served.assign(problem.subcarriers * users, false);
    for (Index q = 0; q < std::min(period, problem.subcarriers); ++q) {
      for (Index picks = up_to(most_users) - (q > 0); picks > 0; --picks)
        problem.served[q * users + up_to(users) - 1] = true;
    }
    for (Index link = 0; link < problem.subcarriers * users; ++link) {
      problem.served[link] = problem.served[link % (period * users)];
      if (!problem.served[link]) std::fill_n(&channel[link * problem.antennas], problem.antennas, NAN);
    }
  }

  std::vector<double> ap_power(const cfcore::Result& result) const {
    std::vector<double> sums;
    auto power = result.antenna_power.begin();
    for (const Index count : problem.antennas_per_ap) {
      sums.push_back(0);
      for (Index n = 0; n < count; ++n) sums.back() += *power++;
    }
    return sums;
  }

  // Budgets, and sometimes limits on antennas too, as a share of a free solution's peaks.
  void set_limits(const cfcore::Result& free, double share) {
    const std::vector<double> sums = ap_power(free), &powers = free.antenna_power;
    problem.ap_power_limit.assign(sums.size(), share * *std::max_element(sums.begin(), sums.end()));
    problem.power_limit.assign(up_to(2) == 1 ? 0 : powers.size(),
                               share * *std::max_element(powers.begin(), powers.end()));
  }

  void expect_within_limits(const cfcore::Result& result) const {
    const std::vector<double> sums = ap_power(result);
    for (std::size_t ap = 0; ap < problem.ap_power_limit.size(); ++ap)
      expect(sums[ap] <= problem.ap_power_limit[ap] * (1 + 1e-9), "an AP within its budget");
    for (std::size_t n = 0; n < problem.power_limit.size(); ++n)
      expect(result.antenna_power[n] <= problem.power_limit[n] * (1 + 1e-9), "an antenna within its limit");
  }

  // Calls `solve(problem, options)` with both arrays in single precision, and keeps what they rounded to.
  template <class Solve>
  cfcore::Result in_single_precision(cfcore::Options options, const Solve& solve) {
    const std::vector<std::complex<float>> rows(channel.begin(), channel.end());
    std::vector<std::complex<float>> columns(rows.size());
    cfcore::Problem single = problem;
    single.channel = nullptr;
    single.single_channel = rows.data();
    options.single_precoder = columns.data();
    const cfcore::Result result = solve(single, options);
    std::copy(rows.begin(), rows.end(), channel.begin());
    std::copy(columns.begin(), columns.end(), precoder.begin());
    return result;
  }

  cfcore::Result solve(const cfcore::Options& options) {
    return cfcore::solve(problem, options, precoder.data());
  }

  void expect_zero_forcing(double tolerance = 1e-7) {
    for (Index q = 0; q < problem.subcarriers; ++q) {
      for (Index entry = 0; entry < problem.users * problem.users; ++entry) {
        const Index k = entry / problem.users, j = entry % problem.users;
        if (!is_served(q, k)) continue;
        const Complex gain = received(q, k, j, 0, problem.antennas);
        expect(std::abs(gain - (k == j ? 1.0 : 0.0)) < tolerance, "h W = I");
        expect(is_served(q, j) || gain == 0.0, "nothing for a user who is not served");
      }
    }
  }

  cfcore::Result expect_solved(const cfcore::Options& options) {
    const cfcore::Result result = solve(options);
    expect(result.status == Status::converged, "convergence");
    expect_zero_forcing();
    return result;
  }

  std::mt19937 random;
  std::normal_distribution<double> normal;
  Complexes channel, precoder;
  cfcore::Problem problem;
};

// Each makes a problem of about this size.
void stress_grid(int subcarriers, int users, int antennas);
void design_for_many_clusters();
void stress_sinr(int subcarriers, int users, int antennas);
void stress_rates(int subcarriers, int users, int antennas);
void stress_power(int subcarriers, int users, int antennas);
