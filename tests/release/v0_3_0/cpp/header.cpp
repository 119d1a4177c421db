// Uses every name in the headers of release 0.3.0. Each field keeps its type, its default and its place
// in a braced list, and each enumerator keeps its number.
#include <cfcore/cfcore.hpp>
#include <cfcore/types.hpp>
#include <cmath>
#include <cstdio>
#include <type_traits>
#include <utility>

namespace {

using namespace cfcore;
using Complex = std::complex<double>;
using Single = std::complex<float>;
using Count = std::ptrdiff_t;
using Reals = std::vector<double>;
using Complexes = std::vector<Complex>;
using Mask = std::vector<bool>;
constexpr double infinity = std::numeric_limits<double>::infinity();

int failures = 0;

void expect(bool holds, const char* what) {
  if (!holds) std::printf("this differs from release 0.3.0: %s\n", what);
  failures += !holds;
}

template <class... Enum>
constexpr bool numbered_in_order(Enum... values) {
  int next = 0;
  return ((static_cast<int>(values) == next++) && ...);
}

static_assert(numbered_in_order(Processing::central, Processing::local));
static_assert(numbered_in_order(Quantity::min_sinr, Quantity::sum_rate, Quantity::energy_efficiency));
static_assert(numbered_in_order(Method::newton, Method::fixed_point));
static_assert(numbered_in_order(Columns::all, Columns::weighted_only));
static_assert(numbered_in_order(Status::converged, Status::not_converged, Status::limits_too_low,
                                Status::bad_channel, Status::targets_too_high));
static_assert(numbered_in_order(Stop::converged, Stop::out_of_passes, Stop::stalled, Stop::lost_in_rounding,
                                Stop::out_of_range, Stop::infeasible, Stop::applied));
static_assert(std::is_base_of_v<std::runtime_error, Interrupted>);

template <class Value>
bool equal(const Value& first, const Value& second) {
  return first == second;
}
template <class Signature>
bool equal(const std::function<Signature>& first, const std::function<Signature>& second) {
  return !first == !second;
}
bool equal(const std::vector<AccessPoint>& first, const std::vector<AccessPoint>& second) {
  return first.size() == second.size();
}

// This compiles only if the member and its default have the same type.
template <class Struct, class Value>
auto field(Value Struct::* member, Value default_value) {
  return std::pair(member, default_value);
}

// The fields are those of the release, in its order. Later releases may add more at the end.
template <class Struct, class... Field>
void expect_fields(const char* name, Field... fields) {
  const Struct defaults{}, listed{fields.second...};
  expect((equal(defaults.*fields.first, fields.second) && ...), name);
  expect((equal(listed.*fields.first, fields.second) && ...), name);
  const void* previous = nullptr;
  for (const void* place : {static_cast<const void*>(&(listed.*fields.first))...}) {
    expect(!previous || previous < place, name);
    previous = place;
  }
}

void check_fields() {
  expect_fields<Problem>("Problem", field(&Problem::channel, static_cast<const Complex*>(nullptr)),
                         field(&Problem::subcarriers, Count{0}), field(&Problem::users, Count{0}),
                         field(&Problem::antennas, Count{0}), field(&Problem::target_snr, Reals{}),
                         field(&Problem::noise_power, 0.0), field(&Problem::amplitude_price, Reals{}),
                         field(&Problem::power_limit, Reals{}), field(&Problem::noise_powers, Reals{}),
                         field(&Problem::served, Mask{}),
                         field(&Problem::antennas_per_ap, std::vector<Count>{}),
                         field(&Problem::ap_power_limit, Reals{}), field(&Problem::average_power, false),
                         field(&Problem::single_channel, static_cast<const Single*>(nullptr)),
                         field(&Problem::exponent, Reals{}));
  expect_fields<Knowledge>("Knowledge", field(&Knowledge::error_covariance, Complexes{}),
                           field(&Knowledge::error_variance, Reals{}), field(&Knowledge::clusters, Mask{}),
                           field(&Knowledge::processing, Processing::central));
  expect_fields<AccessPoint>("AccessPoint", field(&AccessPoint::antennas, Count{0}),
                             field(&AccessPoint::fixed_power, 0.0), field(&AccessPoint::circuit_power, 0.0),
                             field(&AccessPoint::sleep_power, 0.0), field(&AccessPoint::link_power, 0.0),
                             field(&AccessPoint::traffic_power, 0.0));
  expect_fields<Objective>("Objective", field(&Objective::quantity, Quantity::min_sinr),
                           field(&Objective::user_weights, Reals{}), field(&Objective::sinr_floor, Reals{}));
  expect_fields<Progress>("Progress", field(&Progress::has_precoder, false), field(&Progress::cost, 0.0),
                          field(&Progress::gap, 0.0), field(&Progress::excess, 0.0),
                          field(&Progress::antennas_on, Count{0}), field(&Progress::single_precision, false),
                          field(&Progress::with_hessian, false), field(&Progress::value, 0.0));
  expect_fields<Options>(
      "Options", field(&Options::method, Method::newton), field(&Options::tol, 1e-8),
      field(&Options::max_iter, Count{0}), field(&Options::threads, 1), field(&Options::initial, Reals{}),
      field(&Options::initial_curvature, Reals{}), field(&Options::network, std::vector<AccessPoint>{}),
      field(&Options::interrupted, std::function<bool()>{}), field(&Options::exclude, false),
      field(&Options::minimize_transmit, false), field(&Options::initial_uplink_power, Reals{}),
      field(&Options::on_pass, std::function<void(const Progress&)>{}),
      field(&Options::single_precoder, static_cast<Single*>(nullptr)), field(&Options::max_sets, Count{0}),
      field(&Options::on_set, std::function<void()>{}));
  expect_fields<Result>(
      "Result", field(&Result::status, Status::bad_channel), field(&Result::antenna_power, Reals{}),
      field(&Result::weights, Reals{}), field(&Result::curvature, Reals{}), field(&Result::gap, infinity),
      field(&Result::residual, infinity), field(&Result::iterations, Count{0}),
      field(&Result::subcarrier, Count{-1}), field(&Result::backoff_db, 0.0),
      field(&Result::stop, Stop::out_of_range), field(&Result::served, Mask{}),
      field(&Result::costliest_user, Count{-1}), field(&Result::least_power, 0.0),
      field(&Result::uplink_power, Reals{}), field(&Result::downlink_power, Reals{}),
      field(&Result::mixing, Complexes{}), field(&Result::user_rates, Reals{}),
      field(&Result::proven_best, false), field(&Result::value, 0.0), field(&Result::sinr, Reals{}));
}

bool has_powers(const Result& result, double first, double second) {
  const Reals& power = result.antenna_power;
  return power.size() == 2 && std::abs(power[0] - first) < 1e-4 && std::abs(power[1] - second) < 1e-4;
}

// One user and two antennas. The least consumption uses only the stronger antenna.
void check_functions() {
  const Complex channel[] = {{0, 2}, {1, 0}};
  Complex precoder[2];
  const Problem problem{channel, 1, 1, 2, {4.0}, 1.0, {}, {}};
  const Result solved = solve(problem, {}, precoder);
  expect(solved.status == Status::converged && has_powers(solved, 1, 0), "solve");
  expect(has_powers(precode(problem, {1, 1}, {}, precoder), 0.64, 0.16), "precode");
  expect(has_powers(precode(problem, {1, 1}, {}, precoder, Columns::weighted_only), 0.64, 0.16), "Columns");
  const Result design = solve_sinr(problem, {}, {}, precoder);
  expect(design.status == Status::converged && has_powers(design, 1, 0), "solve_sinr");
  const Result later = precode_sinr(problem, {}, design, {}, precoder);
  expect(later.stop == Stop::applied && has_powers(later, 1, 0), "precode_sinr");
  try {
    solve(Problem{}, {}, precoder);
    expect(false, "a malformed problem is refused");
  } catch (const std::invalid_argument&) {
  }
}

bool is_near(double found, double expected) { return std::abs(found - expected) < 1e-4; }

// The same link, with each antenna as an AP.
void check_hardware_and_budgets() {
  const Complex channel[] = {{0, 2}, {1, 0}};
  Complex precoder[2];
  Problem problem{channel, 1, 1, 2, {4.0}, 1.0, {}, {}};
  problem.antennas_per_ap = {1, 1};
  problem.exponent = {1, 1};
  expect(has_powers(solve(problem, {}, precoder), 0.64, 0.16), "linear amplifiers");

  Options search;
  int sets = 0;
  search.network = {{1, 1.0, 0.0, 0.5, 0.1, 0.1}, {1, 10.0, 0.0, 0.5, 0.1, 0.1}};
  search.max_sets = 100;
  search.on_set = [&sets] { ++sets; };
  const Result lean = solve(problem, search, precoder);
  expect(lean.proven_best && sets > 0 && has_powers(lean, 1, 0), "a network search");
  expect(lean.user_rates.size() == 1 && is_near(lean.user_rates[0], std::log2(5.0)), "user_rates");

  problem.power_limit = {0, 9};
  expect(has_powers(solve(problem, {}, precoder), 0, 4), "a limit of zero");

  // At their limits the antennas give an amplitude of 2 + 1.
  problem.power_limit = {1, 1};
  const Result fair = maximize(problem, {}, {Quantity::min_sinr, {2.0}}, {}, precoder);
  expect(is_near(fair.value, 4.5) && fair.sinr.size() == 1 && is_near(fair.sinr[0], 9), "min_sinr");
  const Result fast = maximize(problem, {}, {Quantity::sum_rate, {}, {1.0}}, {}, precoder);
  expect(is_near(fast.value, std::log2(10.0)) && has_powers(fast, 1, 1), "sum_rate");

  // The second AP is too dear to wake, and the floor holds the first at 1 W.
  problem.power_limit = {};
  search.network = {{1, 0.1}, {1, 10.0}};
  const Result frugal = maximize(problem, {}, {Quantity::energy_efficiency, {}, {4.0}}, search, precoder);
  expect(is_near(frugal.value, std::log2(5.0) / 1.1) && has_powers(frugal, 1, 0), "energy_efficiency");
}

}  // namespace

int main() {
  check_fields();
  check_functions();
  check_hardware_and_budgets();
  return failures != 0;
}
