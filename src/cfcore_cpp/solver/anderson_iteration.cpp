#include "solver/anderson_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/anderson.hpp"
#include "solver/first_order.hpp"
#include "solver/monitor.hpp"

namespace cfcore {
namespace {

class AndersonIteration {
  static constexpr int least_steps = 4, patience = 24;  // before Newton's method may take over
  // It does if the passes that are left would cost this many times its own passes and Hessians.
  static constexpr double newton_preference = 2, newton_passes = 5, newton_hessians = 2;
  static constexpr double slowest_contraction = 0.8;  // that the passes left are estimated with
  static constexpr double largest_extra = 2;  // by which the mix may go beyond the plain step, in nepers

 public:
  AndersonIteration(Run& run, Iterate start) : run_(run), goal_(run.goal()), at_(std::move(start)) {}

  Iterate settle() {
    while (!run_.must_stop(at_) && !run_.meets_goal(at_) && !prefers_newton()) take_step();
    return std::move(at_);
  }

 private:
  // The distance that is left without rounding, over the most that the goal allows.
  double shortfall(const Iterate& at) const {
    return std::max((at.certificate.gap - at.quality.noise()) / goal_.tol,
                    at.certificate.excess / run_.allowed_excess());
  }

  bool prefers_newton() const {
    if (steps_ < least_steps) return false;
    const double passes_left =
        std::log(shortfall(at_)) / -std::log(std::min(contraction_, slowest_contraction));
    const double hessian = run_.model().hessian_effort(count_positive(at_.weights));
    return record_.steps_since > patience + hessian ||
           passes_left > newton_preference * (newton_passes + newton_hessians * hessian);
  }

  void take_step() {
    const Array plain = fixed_point_step(at_, goal_.cost);
    Request request;
    request.previous = &at_;
    const Array weights = accelerated(plain);
    const bool is_last = contraction_ * shortfall(at_) < 1;
    request.leeway.expected_distance = is_last ? 0 : std::max(step_size_, 2 * goal_.tol);
    Iterate next = run_.measure(weights, request);
    if (!next.valid() && !run_.exhausted()) {
      anderson_.forget();
      next = run_.measure(plain, request);
    }
    const double contraction = std::clamp(shortfall(next) / shortfall(at_), 1e-6, 1.0);
    contraction_ = steps_++ == 0 ? contraction : std::sqrt(contraction_ * contraction);
    record_.observe(shortfall(next));
    if (record_.steps_since > 0) run_.precision().saw_setback(next.distance(), next.quality.error);
    at_ = std::move(next);
  }

  // The iteration is nearly linear in the logarithms of the weights. Each counts by its antenna's cost.
  Array accelerated(const Array& plain) {
    const auto stays_on = at_.weights > 0 && plain > 0;
    const Array from = stays_on.select(at_.weights, 1).log(), to = stays_on.select(plain, 1).log();
    const Array importance = (at_.weights * at_.slopes.square() / at_.trace()).sqrt();
    step_size_ = std::sqrt(((to - from) * importance).square().sum());
    // The scale of a starting point is arbitrary, and would mislead the mix.
    if (steps_ == 0) return plain;
    const Array extra = anderson_.mix(from, to, importance, run_.model().interrupt()) - to;
    return plain * extra.max(-largest_extra).min(largest_extra).exp();
  }

  Run& run_;
  const Goal& goal_;
  Iterate at_;
  Anderson anderson_;
  LeastDistance record_;
  int steps_ = 0;
  double contraction_ = 1;  // of the shortfall, in recent steps
  double step_size_ = 1;
};

}  // namespace

Iterate iterate_with_anderson(Run& run, Iterate at) { return AndersonIteration(run, std::move(at)).settle(); }

}  // namespace cfcore
