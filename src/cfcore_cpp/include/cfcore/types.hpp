// What the functions of cfcore.hpp take and return. Powers are in watts and ratios are linear.
#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <limits>
#include <stdexcept>
#include <vector>

#if !defined(CFCORE_SHARED)
#define CFCORE_API
#elif !defined(_WIN32)
#define CFCORE_API __attribute__((visibility("default")))
#elif defined(cfcore_EXPORTS)
#define CFCORE_API __declspec(dllexport)
#else
#define CFCORE_API __declspec(dllimport)
#endif

namespace cfcore {

// On subcarrier q the users receive H_q W_q symbols + noise. Zero forcing finds W_q with
// H_q W_q = diag(sqrt(target_snr * noise_power)) for those who are served there.
struct Problem {
  const std::complex<double>* channel = nullptr;  // row-major (subcarriers, users, antennas)
  std::ptrdiff_t subcarriers = 0, users = 0, antennas = 0;
  std::vector<double> target_snr;  // one value, one per user, or row-major (subcarriers, users)
  double noise_power = 0;          // on one subcarrier
  // Per antenna, or empty for ones: an amplifier that sends p watts draws this times p^exponent.
  std::vector<double> amplitude_price;
  std::vector<double> power_limit;  // per antenna, or empty for none; zero switches it off

  std::vector<double> noise_powers = {};  // in place of noise_power, with any shape of the targets
  // Per user, or row-major (subcarriers, users); empty for all. Where it is false the channel is not read.
  std::vector<bool> served = {};
  std::vector<std::ptrdiff_t> antennas_per_ap = {};  // empty for a single AP
  std::vector<double> ap_power_limit = {};           // the same for all of an AP's antennas together
  bool average_power = false;  // powers, limits and consumption are means over the first axis, not sums
  const std::complex<float>* single_channel = nullptr;  // in place of channel, which is then null
  std::vector<double> exponent = {};                    // per antenna, from 0.5 to 1; empty for 0.5
  // For all antennas together. It can go with power_limit, but not with ap_power_limit.
  double total_power_limit = std::numeric_limits<double>::infinity();
};

enum class Processing {
  central,  // from the estimates of all APs in a user's cluster
  local,    // each AP from its own
};

// For solve_sinr, whose channel is an estimate: what is known of it, and by whom.
struct Knowledge {
  // E[e^H e] of each link's row: row-major (users, APs, M, M), with M the largest of antennas_per_ap.
  std::vector<std::complex<double>> error_covariance = {};
  std::vector<double> error_variance = {};  // or row-major (users, APs); or neither, for no error
  std::vector<bool> clusters = {};          // row-major (users, APs): who may serve whom; empty for all
  Processing processing = Processing::central;
};

// For solve_rate and maximize: users who track their channel on each subcarrier, and separate their streams
// with a linear MMSE receiver. Problem::users then counts receive antennas, and each user's rows are
// adjacent. All that Problem and Knowledge give for each user is for each row, and a user's rows have the
// same schedule and cluster. The precoder has a column for each row, and those of unused streams are zero.
struct Receivers {
  std::vector<std::ptrdiff_t> antennas = {};  // of each user; empty for one each
  std::vector<std::ptrdiff_t> streams = {};   // the most of each user; empty for as many as antennas
  // The sizes of all runs of subcarriers that share a precoder, or empty for 1.
  std::vector<std::ptrdiff_t> bundles = {};
  double max_sinr = std::numeric_limits<double>::infinity();  // above it, a stream gains no rate
};

struct AccessPoint {
  std::ptrdiff_t antennas = 0;
  double fixed_power = 0;    // while any of its antennas is on
  double circuit_power = 0;  // for each antenna that is on
  double sleep_power = 0;    // in place of the fixed power while it is off, and at most that
  // While it is on, it serves everyone who is scheduled and has it in their cluster.
  double link_power = 0;     // for each of those users
  double traffic_power = 0;  // for each bit/s/Hz of their rates
};

enum class Quantity {
  min_sinr,           // the least SINR over its user's weight; the optimum is global
  sum_rate,           // the weighted sum of Result::user_rates; the optimum is local
  energy_efficiency,  // that over the power of Options::network, which must be given; local too
  min_rate,           // only with Receivers: the least rate over its user's weight; local too
};

// For maximize. Each vector has one value for all users, or one for each.
struct Objective {
  Quantity quantity = Quantity::min_sinr;
  std::vector<double> user_weights = {};  // positive; empty for ones
  std::vector<double> sinr_floor = {};    // not for min_sinr; zero or empty for none
};

enum class Method { newton, fixed_point };

// One pass over the channel.
struct Progress {
  bool has_precoder = false;   // if not, the three numbers that follow mean nothing
  double cost = 0;             // what is being minimised, in watts
  double gap = 0, excess = 0;  // the latter is how far, relatively, an amplitude passes its limit
  std::ptrdiff_t antennas_on = 0;
  bool single_precision = false, with_hessian = false;
  double value = 0;  // in place of the cost, in a pass that maximises
};

struct Options {
  Method method = Method::newton;
  double tol = 1e-8;  // relative duality gap
  // The most iterations of each exact solve, or 0 for the method's default. An iteration is a pass over the
  // channel. Repeating one more accurately, and the search for a back-off, are not counted.
  std::ptrdiff_t max_iter = 0;
  int threads = 1;
  std::vector<double> initial;            // the weights of an earlier result, or empty
  std::vector<double> initial_curvature;  // that result's curvature, which saves more time, or empty
  // If given, in the order of the channel's columns, the whole network's power is minimised.
  std::vector<AccessPoint> network;
  // Asked about ten times a second, on the calling thread. True ends the call with Interrupted.
  std::function<bool()> interrupted;

  bool exclude = false;                           // where not all users can be served, serve those who can
  bool minimize_transmit = false;                 // the radiated power: all prices and exponents count as 1
  std::vector<double> initial_uplink_power = {};  // solve_sinr only: of the result that gave `initial`
  std::function<void(const Progress&)> on_pass = {};  // called on the calling thread
  std::complex<float>* single_precoder = nullptr;     // in place of the argument, which is then null
  // With a network: the most sets of APs to try, though a first descent is always completed. With 0, a local
  // search, and for up to 16 APs a proof within 5000 sets. More sets never give a worse result.
  std::ptrdiff_t max_sets = 0;
  std::function<void()> on_set = {};  // called on the calling thread for each of them
  // With Receivers, in place of initial_uplink_power: the precoder of the result that gave `initial`, or
  // null.
  const std::complex<double>* initial_precoder = nullptr;
};

enum class Status {
  converged,
  not_converged,   // the best precoder found; see gap and residual
  limits_too_low,  // proved; see backoff_db
  bad_channel,     // dependent users, a user with no channel, or a number that is not finite; see subcarrier
  targets_too_high,   // solve_sinr only; proved, see backoff_db and least_power
  rates_not_reached,  // solve_rate only; not proved, see rate_factor
};

// Why the work ended.
enum class Stop {
  converged,
  out_of_passes,
  stalled,           // no step helped, though rounding does not explain it
  lost_in_rounding,  // double precision cannot certify this problem to this tolerance
  out_of_range,      // a number is not finite, or the powers overflow or vanish
  infeasible,
  applied,  // precode_sinr, which certifies nothing
};

struct Result {
  Status status = Status::bad_channel;
  std::vector<double> antenna_power;
  std::vector<double> weights;    // x in W = diag(x) h^H (h diag(x) h^H)^-1
  std::vector<double> curvature;  // opaque; for Options::initial_curvature
  double gap = std::numeric_limits<double>::infinity();
  // max |h W - I|, or the worst relative SINR shortfall
  double residual = std::numeric_limits<double>::infinity();
  std::ptrdiff_t iterations = 0;
  std::ptrdiff_t subcarrier = -1;
  double backoff_db = 0;  // a drop of all targets that fits the limits, and about the least such

  Stop stop = Stop::out_of_range;
  std::vector<bool> served = {};  // row-major (subcarriers, users), if exclusion or maximize left anyone out
  std::ptrdiff_t costliest_user = -1;  // where there is no precoder: the first whom exclusion would leave out
  double least_power = 0;              // with targets_too_high: no precoder that radiates less meets them
  // The rest of solve_sinr's rule, which precode_sinr applies.
  std::vector<double> uplink_power = {}, downlink_power = {};
  std::vector<std::complex<double>> mixing = {};  // for local processing

  // Per user, in bit/s/Hz: the mean of log2(1 + target) over all subcarriers, with zero where not served.
  std::vector<double> user_rates = {};
  // With a network: no set of whole APs, with all their circuits on, consumes less, to a relative 1e-4.
  bool proven_best = false;
  // From maximize: what it reached, and the SINRs, with zero for a user who is not served.
  double value = 0;
  std::vector<double> sinr = {};
  double rate_factor = 0;  // with rates_not_reached: a factor on all target rates at which a solve succeeds

  // The rest are multipliers, from which the optimum's derivatives follow.
  // Of a certified solve under limits: the derivative of the least watts by the logarithm of all noise.
  double watts_by_log_noise = 0;
  // With Receivers, per user: by how much one more bit/s/Hz raises sum(antenna_power / weights).
  std::vector<double> rate_prices = {};
  // With max_sinr, row-major (subcarriers, users): the share by which each column's rate counts. It is 1
  // below max_sinr, 0 above, and in between at it.
  std::vector<double> rate_shares = {};
};

struct CFCORE_API Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("the solve was interrupted") {}
};

}  // namespace cfcore
