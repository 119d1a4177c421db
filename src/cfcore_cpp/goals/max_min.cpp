#include "goals/max_min.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/m_matrix.hpp"
#include "solver/acceleration.hpp"
#include "solver/monitor.hpp"

namespace cfcore {
namespace {

// Takes passes in single precision for as long as its rounding does not matter.
class BeamPasses {
 public:
  BeamPasses(Model& model, const Effort& effort);

  // `distance` is how far the iteration still is from its goal, relatively.
  Beams measure(const Uplink& uplink, double distance);
  // A value of zero means that the pass gave no precoder.
  void report(const Beams& beams, double value, double gap) const;
  // Whether the latest pass is exact enough to end on.
  bool may_end() const { return precision_.is_full() || !effort_.certifies; }
  Index count() const { return count_; }
  bool exhausted() const { return count_ >= effort_.max_passes; }

 private:
  Model& model_;
  const Effort& effort_;
  PrecisionPolicy precision_;
  Index count_ = 0;
};

BeamPasses::BeamPasses(Model& model, const Effort& effort)
    : model_(model), effort_(effort), precision_(model.first_precision()) {}

Beams BeamPasses::measure(const Uplink& uplink, double distance) {
  ++count_;
  if (effort_.certifies) precision_.expect_to_certify(distance, effort_.tol);
  if (!precision_.is_full()) {
    Beams beams = model_.beams(uplink, Precision::single);
    precision_.saw_directions(beams.error, distance, effort_.tol);
    if (!precision_.is_full()) return beams;
  }
  return model_.beams(uplink, Precision::full);
}

void BeamPasses::report(const Beams& beams, double value, double gap) const {
  if (!effort_.on_pass) return;
  Progress progress;
  progress.has_precoder = value > 0;
  progress.value = value;
  progress.gap = gap;
  progress.antennas_on = count_positive(beams.point.weights);
  progress.single_precision = !precision_.is_full();
  effort_.on_pass(progress);
}

class MaxMin {
  static constexpr int patience = 100;          // in passes without progress
  static constexpr float first_length = 2;      // in plain steps
  static constexpr double near_rounding = 100;  // a gap of fewer rounding errors is blamed on them
  // Slack limits keep this share of the gap, not of `tol`. So a lower `tol` only takes the same steps
  // further.
  static constexpr double gap_share = 0.3, widest_gap = 1e-2;
  static constexpr double retreat_error = 1e-5;                          // what a retreat aims at
  static constexpr double deepest_retreat = 1e-4, least_retreat = 1e-2;  // its factor on the power

 public:
  MaxMin(Model& model, const Limits& limits, const Array& targets, Uplink start, const Effort& effort)
      : limits_(limits), targets_(targets), effort_(effort), passes_(model, effort), at_(std::move(start)) {}

  Allocation run(std::optional<double> level) {
    while (!passes_.exhausted() && !is_done_ && !stall_.has_stalled(patience)) {
      const double trace = share_ * limits_.largest_trace(at_.weights);
      at_.powers *= trace / at_.powers.sum();
      const Beams beams = passes_.measure(at_, stall_.least());
      if (length(beams.users) < count_positive(at_.powers)) break;
      if (beams.is_usable()) {
        step(beams, trace, level);
      } else if (!retreat(beams)) {
        break;
      }
    }
    best_.passes = passes_.count();
    if (best_.value > 0)
      best_.stop = is_done_                                           ? Stop::converged
                   : passes_.exhausted()                              ? Stop::out_of_passes
                   : share_ < 1 || best_.gap < near_rounding * error_ ? Stop::lost_in_rounding
                                                                      : Stop::stalled;
    return std::move(best_);
  }

 private:
  void step(const Beams& beams, double trace, std::optional<double> level) {
    const Array targets = pick(targets_, beams.users), powers = pick(at_.powers, beams.users);
    Array sent =
        balance(beams.coupling, beams.noise, beams.uplink_noise(at_.weights) / trace, targets).vector;
    const Array amplitudes = times(beams.power, sent).sqrt();
    sent /= std::pow(limits_.load(amplitudes).maxCoeff(), 2);
    const double error_factor = beams.error_factor();
    error_ = beams.error;
    // Whoever certifies the answer measures it once it is written.
    const double lower =
        (beams.downlink_sinr(sent) / targets).minCoeff() / (effort_.certifies ? 1 : error_factor);
    const double upper =
        (beams.uplink_sinr(powers, at_.weights) / targets).maxCoeff() * error_factor / share_;
    const double gap = 1 - lower / upper;
    passes_.report(beams, lower, gap);
    stall_.observe(gap);
    if (stall_.ends_idle_period(Acceleration::damping_period)) acceleration_.damp();
    // Both ends are of one pass, so that the answer carries its own proof. Short of that, the value counts.
    const bool is_decided = level && (lower >= *level || upper < *level);
    is_done_ = is_decided || (gap <= effort_.tol && passes_.may_end());
    if (is_done_ || lower > best_.value) {
      best_ = {at_, beams.point, lower, gap};
      best_.uplink.sinr = (at_.powers > 0).select(lower * targets_, 0);
    }

    const Array plain = weights_to_fill(limits_, at_.weights, amplitudes / std::sqrt(share_),
                                        gap_share * std::min(stall_.least(), widest_gap));
    at_.weights = acceleration_.next(at_.weights, plain);
    share_budgets_prices(limits_, plain, at_.weights);
    const Perron uplink = balance(transposed(beams.coupling), beams.uplink_noise(at_.weights),
                                  beams.noise / (share_ * limits_.largest_trace(at_.weights)), targets);
    put(at_.powers, beams.users, uplink.vector * beams.noise);
    at_.sinr = targets_ / uplink.root;
    if (is_decided && lower < *level) best_.uplink = at_;  // the better start for another try
  }

  // Rounding has swamped the pass, as it does where interference dwarfs the noise. Then a part of the power
  // gives nearly as much.
  bool retreat(const Beams& beams) {
    passes_.report(beams, 0, infinity);
    share_ *= std::clamp(retreat_error / beams.error, deepest_retreat, least_retreat);
    return share_ > 1e-40;
  }

  const Limits& limits_;
  const Array& targets_;
  const Effort& effort_;
  BeamPasses passes_;
  Acceleration acceleration_{{first_length}};
  StallTest stall_;
  Uplink at_;
  Allocation best_;
  double share_ = 1;  // of the largest trace, that is used
  double error_ = 0;
  bool is_done_ = false;
};

}  // namespace

Allocation maximize_least_sinr(Model& model, const Limits& limits, const Array& targets, Uplink start,
                               const Effort& effort, std::optional<double> level) {
  return MaxMin(model, limits, targets, std::move(start), effort).run(level);
}

}  // namespace cfcore
