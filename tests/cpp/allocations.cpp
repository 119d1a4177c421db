// Counts the calls of malloc and operator new between a solve's first pass and its last.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <random>

#include "cfcore/cfcore.hpp"

namespace {
long allocations = 0;
}

// The linker sends the core's calls of malloc here, among them Eigen's.
extern "C" void* __real_malloc(std::size_t bytes);
extern "C" void* __wrap_malloc(std::size_t bytes) {
  ++allocations;
  return __real_malloc(bytes);
}

void* operator new(std::size_t bytes) { return __wrap_malloc(bytes); }
void* operator new(std::size_t bytes, std::align_val_t alignment) {
  ++allocations;
  const auto unit = static_cast<std::size_t>(alignment);
  return std::aligned_alloc(unit, (bytes / unit + 1) * unit);
}

namespace {

using namespace cfcore;
using Complex = std::complex<double>;

constexpr int items = 50, users = 8, aps = 8, size = 8, antennas = aps * size;

struct Case {
  const char* name;
  bool has_sinr_targets;
  double exponent, share_as_budget;  // of the highest AP power without limits, or zero for none
  int subcarriers = 1;
};

std::vector<Complex> draw_channel(std::mt19937& random, int subcarriers) {
  std::normal_distribution<double> normal;
  std::vector<Complex> channel;
  for (int link = 0; link < subcarriers * users * aps; ++link) {
    const double amplitude = std::exp(normal(random) / 2);
    for (int m = 0; m < size; ++m) channel.push_back(amplitude * Complex{normal(random), normal(random)});
  }
  return channel;
}

Knowledge correlated_errors() {
  Knowledge knowledge;
  for (int entry = 0; entry < users * aps * size * size; ++entry)
    knowledge.error_covariance.push_back(0.01 * std::pow(0.5, std::abs(entry / size % size - entry % size)));
  return knowledge;
}

double highest_ap_power(const Result& result) {
  double highest = 0, own = 0;
  for (int n = 0; n < antennas; ++n) {
    own = (n % size == 0 ? 0 : own) + result.antenna_power[n];
    highest = std::max(highest, own);
  }
  return highest;
}

bool loop_allocates_nothing(const Case& each) {
  std::mt19937 random(0);
  const Knowledge knowledge = correlated_errors();
  std::vector<Complex> precoder(each.subcarriers * users * antennas);
  long in_loops = 0, passes = 0;
  for (int item = 0; item < items; ++item) {
    const std::vector<Complex> channel = draw_channel(random, each.subcarriers);
    Problem problem{channel.data(), each.subcarriers, users, antennas, {2.0}, 1.0, {}, {}};
    problem.antennas_per_ap.assign(aps, size);
    problem.exponent.assign(antennas, each.exponent);
    const auto solve_with = [&](const Options& options) {
      return each.has_sinr_targets ? solve_sinr(problem, knowledge, options, precoder.data())
                                   : solve(problem, options, precoder.data());
    };
    if (each.share_as_budget > 0)
      problem.ap_power_limit.assign(aps, each.share_as_budget * highest_ap_power(solve_with({})));

    long at_first_pass = -1, at_last_pass = -1;
    Options options;
    options.on_pass = [&](const Progress&) {
      at_last_pass = allocations;
      if (at_first_pass < 0) at_first_pass = allocations;
      ++passes;
    };
    const long before = allocations;
    const Result result = solve_with(options);
    // A result's own vectors must be counted, or the counting is broken.
    if (result.status != Status::converged || allocations == before) return false;
    in_loops += at_last_pass - at_first_pass;
  }
  std::printf("%s: %ld allocations in %ld passes\n", each.name, in_loops, passes);
  return in_loops == 0 && passes > 2 * items;
}

}  // namespace

int main() {
  const Case cases[] = {{"zero forcing", false, 0.5, 0},
                        {"zero forcing with budgets", false, 0.5, 0.7},
                        {"zero forcing, exponent 0.75", false, 0.75, 0},
                        {"SINR targets", true, 0.5, 0},
                        {"SINR targets with budgets", true, 0.5, 0.7},
                        {"zero forcing on 16 subcarriers", false, 0.5, 0, 16},
                        {"SINR targets on 16 subcarriers", true, 0.5, 0, 16}};
  for (const Case& each : cases) {
    if (loop_allocates_nothing(each)) continue;
    std::fprintf(stderr, "allocations.cpp: failed for %s\n", each.name);
    return 1;
  }
}
