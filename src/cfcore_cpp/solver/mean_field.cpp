#include "solver/mean_field.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/anderson.hpp"
#include "solver/mean_field_step.hpp"
#include "solver/monitor.hpp"
#include "solver/stage.hpp"

namespace cfcore {
namespace {

constexpr double least_antennas = 96;  // with fewer antennas on, a Hessian over all of them is as quick

class MeanFieldIteration {
  static constexpr int patience = 24, setback_period = 4;  // in steps without progress
  static constexpr double damping_per_gap = 0.3;           // so that steps lengthen as the gap closes
  static constexpr double least_damping = 0.01, damping_growth = 4;  // of what setbacks add
  static constexpr double mixing_distance = 0.02;    // within it, steps are alike enough to be mixed
  static constexpr double least_contraction = 0.01;  // of the distance, that a step may expect
  static constexpr double dense_gap = 0.3;           // below it, passes measure a dense response
  static constexpr double recent_distance = 0.01;    // one that was measured within it may be kept
  static constexpr double late_distance = 1e-5;      // within it, even if it lacks undecided antennas
  static constexpr Index spare_antennas = 64, always_affordable = 256;  // in it; setbacks add to both

 public:
  MeanFieldIteration(Run& run, Iterate start) : run_(run), goal_(run.goal()), at_(std::move(start)) {}

  Iterate settle() {
    while (!run_.must_stop(at_) && !run_.meets_goal(at_)) {
      if (stall_.has_stalled(patience + 1) || !take_step())
        return best_.valid() ? std::move(best_) : std::move(at_);
    }
    return std::move(at_);
  }

 private:
  bool take_step() {
    Interrupt& interrupt = run_.model().interrupt();
    const double damping = damping_per_gap * std::min(at_.certificate.gap, 1.0) + added_damping_;
    const Forecast forecast = mean_field_step(
        at_, dense_, {goal_.cost.law, goal_.cost.limits.tightened(run_.margin(at_))}, damping, interrupt);
    if (!forecast.weights.allFinite() || forecast.bound_multipliers.hasNaN()) return false;
    if (at_.distance() > mixing_distance && added_damping_ == 0) anderson_.forget();
    // The forecast alone says who is off.
    const Array weights = anderson_.mix(at_.weights, forecast.weights, at_.slopes, interrupt)
                              .max(forecast.weights / 2)
                              .min(2 * forecast.weights);

    run_.precision().expect_distance(contraction_ * at_.distance(), at_.quality.error);
    const Request request = request_for(forecast);
    Iterate next = run_.measure(weights, request);
    if (!next.valid() && !run_.exhausted()) next = run_.measure((weights + at_.weights) / 2, request);
    if (!next.valid()) return false;
    move_to(std::move(next));
    return true;
  }

  Request request_for(const Forecast& forecast) const {
    const Certificate& certificate = at_.certificate;
    Request request;
    request.slope_terms = true;
    request.previous = &at_;
    request.leeway.expected_distance =
        contraction_ *
        std::max(certificate.gap, certificate.excess * goal_.tol / (run_.margin(at_) + largest_excess));
    if ((certificate.gap < dense_gap || stall_.has_stalled(1)) && !suffices(forecast))
      request.hessian_antennas = most_undecided(forecast);
    return request;
  }

  // Whether the dense response at hand is recent, and has the undecided antennas.
  bool suffices(const Forecast& forecast) const {
    if (dense_.antennas.empty() || measured_at_ > recent_distance) return false;
    const Index wanted = std::min((forecast.bound_multipliers < 1).count(), length(dense_.antennas) - 1);
    const bool is_late = at_.distance() < late_distance && !stall_.has_stalled(1);
    return is_late || (pick(forecast.bound_multipliers, dense_.antennas) < 1).count() >= wanted;
  }

  Indices most_undecided(const Forecast& forecast) const {
    const Index extra = spare_antennas * setbacks_;
    const Array& key = forecast.bound_multipliers;
    Indices chosen = positive_entries(at_.slopes);
    Index count = std::min(length(chosen), (key < 1).count() + spare_antennas + extra);
    while (count > always_affordable + extra && !is_affordable(run_, count)) count -= 1 + count / 8;
    std::nth_element(chosen.begin(), chosen.begin() + count - 1, chosen.end(),
                     [&](Index a, Index b) { return std::pair(key[a], a) < std::pair(key[b], b); });
    chosen.resize(count);
    std::sort(chosen.begin(), chosen.end());
    return chosen;
  }

  void move_to(Iterate next) {
    if (next.hessian.size() > 0) {
      dense_ = DenseResponse(next, run_.model().interrupt());
      measured_at_ = next.distance();
    }
    contraction_ =
        std::clamp(std::sqrt(contraction_ * next.distance() / at_.distance()), least_contraction, 1.0);
    stall_.observe(next.distance());
    if (!stall_.has_stalled(1)) {
      added_damping_ *= 0.5;
      next.copy_to(best_);
    } else if (stall_.ends_idle_period(setback_period)) {
      added_damping_ = std::clamp(damping_growth * added_damping_, least_damping, 1.0);
      ++setbacks_;
      measured_at_ = infinity;
      anderson_.forget();
      run_.precision().saw_setback(next.distance(), next.quality.error);
    }
    at_ = std::move(next);
  }

  Run& run_;
  const Goal& goal_;
  Iterate at_, best_;
  DenseResponse dense_;
  Anderson anderson_;
  StallTest stall_;
  double measured_at_ = infinity, contraction_ = 1, added_damping_ = 0;
  int setbacks_ = 0;
};

}  // namespace

bool has_many_at_limit(const Run& run, double antennas) {
  const Cost& cost = run.goal().cost;
  return cost.limits.any() && run.model().has_slope_terms() && antennas >= least_antennas;
}

// Other laws keep antennas on at a trace of power, so there each counts by its load.
bool suits_mean_field(const Run& run, const Iterate& at) {
  const Cost& cost = run.goal().cost;
  return at.certificate.excess > 0 &&
         has_many_at_limit(run, cost.law->is_square_root()
                                    ? static_cast<double>((at.weights > 0 || at.slopes > 1).count())
                                    : cost.limits.load(at.amplitudes()).sum());
}

Iterate iterate_mean_field(Run& run, Iterate at) { return MeanFieldIteration(run, std::move(at)).settle(); }

}  // namespace cfcore
