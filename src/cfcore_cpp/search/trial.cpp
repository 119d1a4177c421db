#include "search/trial.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solver/solve.hpp"
#include "solver/weight_steps.hpp"

namespace cfcore {
namespace {

constexpr double inside_share = 0.01;  // steps aim this far inside the limits, so that they get there
constexpr int free_passes = 4, held_passes = 12;  // first-order ones, without and with limits that bind
constexpr double clear_saving = 5e-3;             // needs no Newton step to confirm it
// The gaps at which choices are ranked. Under the square-root law a cost is right to the gap's square.
constexpr double smooth_ranking_tol = 3e-5, square_root_ranking_tol = 5e-3;
// Further steps seldom gain more than these multiples of the squared gap, and of what the last step gained.
constexpr double squared_gap_factor = 1.2, last_fall_factor = 1.5;
// A step is slow if it leaves this share of an excess over the limits that is not small.
constexpr double slow_share = 0.8, small_excess = 0.01;

// Most sets are plainly better or plainly worse after two first-order steps. Newton's method decides the
// others, but where limits bind and the model has duals, that takes many costly Hessians. First-order
// steps then go on for as long as they make progress.
class Judge {
 public:
  Judge(const Network& network, Instance on, Indices antennas, double least_overhead, double to_beat)
      : network_(network),
        on_(on),
        run_(on.model, on.goal_on(std::move(antennas), ranking_tol(on.law()), to_beat - least_overhead)),
        free_(run_.goal().cost.without_limits()),
        inside_{free_.law, run_.goal().cost.limits.tightened(inside_share)},
        least_overhead_(least_overhead),
        to_beat_(to_beat) {}

  Trial decide(const Array& weights, std::shared_ptr<const Duals> duals) {
    // Duals that find no precoder in a few passes mean targets at the edge of reach, which is costly.
    const bool has_duals = duals != nullptr;
    Iterate at = run_.measure_guess(weights, std::move(duals));
    return !at.valid() && has_duals ? rejected(0) : follow(std::move(at));
  }

  Index passes() const { return run_.passes(); }

 private:
  Trial rejected(double hoped_watts) const { return {{}, std::max(hoped_watts, to_beat_)}; }

  Trial trial_at(const Iterate& at, bool is_rough) const {
    Trial trial{on_.choice_at(at, run_.goal().antennas, network_), 0};
    trial.choice.rough = is_rough;
    trial.estimate = trial.choice.watts;
    return trial;
  }

  Trial follow(Iterate at) {
    double hoped_watts = 0;
    for (int pass = 1; at.valid(); ++pass) {
      hoped_watts = on_.amplifier_watts(hoped_cost(at)) + least_overhead_;
      if (run_.must_stop(at) || hoped_watts > to_beat_) return rejected(hoped_watts);
      const double change = on_.amplifier_watts(std::abs(previous_cost_ - at.certificate.cost));
      const bool is_settled = change < clear_saving * to_beat_, fits = at.certificate.excess == 0;
      is_held_ = is_held_ || inside_.limits.holds_any(at.amplitudes());
      const bool avoids_newton = is_held_ && at.duals;
      if (avoids_newton && is_stuck(at)) return rejected(hoped_watts);
      const bool is_over = is_held_ && (pass == held_passes || (fits && is_settled && pass >= free_passes));
      if (fits && (is_over || is_settled)) {
        Trial trial = trial_at(at, true);
        const bool is_better = trial.estimate < (is_over ? 1 : 1 - clear_saving) * to_beat_;
        if (is_better || (is_over && avoids_newton)) return trial;
      }
      if (is_over || (pass == free_passes && !avoids_newton)) break;
      at = step_from(at);
    }
    if (is_held_ && !at.valid()) return rejected(hoped_watts);
    const Outcome outcome = solve_by_newton_from(run_, std::move(at));
    return outcome.stop == Stop::converged ? trial_at(outcome.best, false) : rejected(hoped_watts);
  }

  Iterate step_from(const Iterate& at) {
    previous_cost_ = at.certificate.cost;
    Request request;
    request.previous = &at;
    return run_.measure(steps_.next(at, is_held_ ? inside_ : free_), request);
  }

  // Less than further steps are likely to bring the cost down to. What is left is at most the gap, under the
  // square-root law about its square, and seldom more than the last step gained.
  double hoped_cost(const Iterate& at) const {
    const double cost = at.certificate.cost, fall = previous_cost_ - cost;
    const double gap = is_held_ || !inside_.limits.any() ? at.certificate.gap : certify(at, free_).gap;
    const double likely_gap = free_.law->is_square_root() ? squared_gap_factor * gap * gap : gap;
    const double left = std::min(likely_gap * cost, fall > 0 ? last_fall_factor * fall : infinity);
    return std::max(cost * (1 - run_.goal().tol) - left, at.certificate.lower_bound);
  }

  // Whether two steps in a row have hardly brought the amplitudes nearer to their limits.
  bool is_stuck(const Iterate& at) {
    const double excess = at.certificate.excess;
    slow_steps_ = excess > std::max(small_excess, slow_share * least_excess_) ? slow_steps_ + 1 : 0;
    if (excess > 0) least_excess_ = std::min(least_excess_, excess);
    return slow_steps_ == 2;
  }

  const Network& network_;
  Instance on_;
  Run run_;
  Cost free_, inside_;
  double least_overhead_, to_beat_;
  double previous_cost_ = infinity, least_excess_ = infinity;
  bool is_held_ = false;  // whether any limit has bound so far
  int slow_steps_ = 0;
  WeightSteps steps_{on_.model.interrupt()};
};

}  // namespace

double ranking_tol(const AmplifierLaw& law) {
  return law.is_smooth() ? smooth_ranking_tol : square_root_ranking_tol;
}

Trial try_set(SetSearch& search, Instance on, Indices antennas, const Array& weights,
              std::shared_ptr<const Duals> duals, double least_overhead, double to_beat) {
  Judge judge(search.network, on, std::move(antennas), least_overhead, to_beat);
  Trial trial = judge.decide(weights, std::move(duals));
  search.count_passes(judge.passes());
  return trial;
}

}  // namespace cfcore
