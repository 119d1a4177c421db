// cfcore::solve_rate, and cfcore::maximize for receivers: sets up the goal, and reports its local optimum.
#include <algorithm>
#include <cmath>

#include "api/functions.hpp"
#include "api/report.hpp"
#include "goals/rate_search.hpp"
#include "goals/rate_start.hpp"
#include "models/rates/tracked.hpp"
#include "models/sinr/model.hpp"

namespace cfcore {
namespace {

// To learn how far the rates can go, an antenna without a limit gets this many times the highest amplitude of
// the start, which would meet them if there were no interference.
constexpr double unlimited_rise = 300;
constexpr double reach_tol = 1e-3;
constexpr double negligible_rate = 1e-12;  // of the highest, for a user who then counts as not served
// Single precision needs enough bundles to fill its lanes, and gains and weights within this factor of 1. Its
// rounding may cost a share of `tol`.
constexpr Index least_single_bundles = 9;
constexpr double single_range = 1e9, least_single_tol = 2e-5, rounding_tols = 0.1;
// The shares of the rates that max-min has reached, of which the first that a solve meets is reported.
constexpr double retry_shares[] = {0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25, 0.1};

// Rounded down, so that a message can give it whole.
double to_three_digits(double factor) {
  const double scale = std::pow(10.0, 2 - std::floor(std::log10(factor)));
  return std::floor(factor * scale) / scale;
}

// One problem, with the users whom its schedule serves.
class RateSolve {
  using Kind = RateGoal::Kind;

 public:
  RateSolve(const Problem& problem, const Deployment& deployment, const Call& call, const Context& context)
      : problem_(problem),
        context_(context),
        options_(context.options),
        model_(problem, *call.receivers, deployment, context.precoder, options_.threads, context.interrupt),
        layout_(model_.layout()),
        effort_{options_.tol, context.max_passes, options_.on_pass} {
    const Objective* const objective = call.objective;
    goal_.kind = !objective                                  ? Kind::least_power
                 : objective->quantity == Quantity::sum_rate ? Kind::sum_rate
                 : objective->quantity == Quantity::min_rate ? Kind::min_rate
                                                             : Kind::efficiency;
    asked_ = per_user(objective ? objective->user_weights : *call.target_rates, layout_.users(), 1);
    asked_ = (model_.mean_streams() > 0).select(asked_, 0);
    goal_.aims = asked_ * (objective ? 1 : std::log(2.0));
    goal_.limits = callers_limits(problem);
    goal_.law = callers_law(problem, 1);
    goal_.is_one_cluster = deployment.is_one_cluster();
    if (!options_.network.empty() && !goal_.fills_limits())
      goal_.network = make_network(problem, options_.network,
                                   [&](Index row, Index n) { return deployment.may_serve(row, n); });
  }

  Result run(Purpose purpose) {
    const bool is_below_caps =
        goal_.kind != Kind::least_power || (goal_.aims * (1 - rate_rounding) <= model_.highest_rates()).all();
    RateOutcome found = is_below_caps ? climb_from_callers_start(goal_, effort_) : RateOutcome();
    if (goal_.kind == Kind::least_power && found.value == 0 && found.stop != Stop::out_of_passes &&
        found.stop != Stop::infeasible) {
      RateOutcome most = highest_factor();
      if (most.value == 0)
        return fail(most.stop == Stop::infeasible ? most.stop : Stop::out_of_range, unheard_user_);
      if (most.value < 1 - rate_rounding) return refuse(most, purpose);
      found = cheapest_from(std::move(most));
    }
    if (found.stop == Stop::out_of_range || found.stop == Stop::infeasible)
      return fail(found.stop, unheard_user_);
    // Without a network, exclusion keeps its last trial as the answer.
    const bool may_be_kept = purpose == Purpose::answer || (!goal_.network && goal_.fills_limits());
    if (may_be_kept && found.value > 0) {
      found = search_rates(model_, goal_, std::move(found), effort_, options_.max_sets);
      passes_ += found.passes;
    }
    return write(in_full_precision(std::move(found)));
  }

 private:
  RateOutcome climb(const RateGoal& goal, RateOutcome from, const Effort& effort) {
    RateOutcome found = ascend(model_, goal, std::move(from), effort);
    passes_ += found.passes;
    return found;
  }

  // In single precision if that is worth it and can hold the numbers. It stops as infeasible for a user who
  // has no channel.
  RateOutcome climb_from(const RateGoal& goal, const RateStart& from, const Effort& effort) {
    if (layout_.bundles() >= least_single_bundles && effort.tol >= least_single_tol) {
      RateOutcome start = start_rates(model_, goal, from, Precision::single);
      if (suits_single(goal, start.at)) {
        RateOutcome found = climb(goal, std::move(start), effort);
        if (found.stop != Stop::out_of_range) return found;
      }
    }
    RateOutcome start = start_rates(model_, goal, from, Precision::full);
    const Array gains = model_.mean_gains(start.at);
    if (!gains.allFinite()) return {};
    const Indices unheard =
        indices_where(gains.size(), [&](Index user) { return goal.aims[user] > 0 && gains[user] == 0; });
    if (unheard.empty()) return climb(goal, std::move(start), effort);
    unheard_user_ = unheard.front();
    start.stop = Stop::infeasible;
    return start;
  }
  RateStart callers_start() const { return {options_.initial_precoder, to_array(options_.initial)}; }
  RateOutcome climb_from_callers_start(const RateGoal& goal, const Effort& effort) {
    return climb_from(goal, callers_start(), effort);
  }

  bool suits_single(const RateGoal& goal, RatePoint& at) {
    const auto is_moderate = [](const Array& values) {
      return (values.log().abs() < std::log(single_range)).all();
    };
    const auto counts = goal.aims > 0;
    return is_moderate(counts.select(model_.mean_gains(at), 1)) &&
           is_moderate(counts.select(at.user_weights, 1)) &&
           is_moderate((at.weights == 0).select(1, at.weights));
  }

  // Measures the outcome in double precision, with the receivers that suit its final powers. If that does not
  // bear out what single precision had found, the ascent goes on.
  RateOutcome in_full_precision(RateOutcome found) {
    const bool was_single = found.at.is_single();
    model_.to_double(found.at);
    if (goal_.is_sum())
      model_.scale_powers(found.at,
                          Array((found.rates > negligible_rate * found.rates.maxCoeff()).cast<double>()));
    model_.update_receivers(found.at);
    found.amplitudes = model_.amplitudes(found.at);
    const double value = value_of(model_, goal_, found.amplitudes, model_.rates());
    const bool is_within_limits = !goal_.limits.any() || goal_.limits.load(found.amplitudes).maxCoeff() <= 1;
    if (was_single && !(is_within_limits && value >= found.value * (1 - rounding_tols * effort_.tol))) {
      return in_full_precision(climb(goal_, std::move(found), effort_));
    }
    if (model_.trim_powers(found.at)) found.amplitudes = model_.amplitudes(found.at);
    return found;
  }

  // Of all target rates, by max-min.
  RateOutcome highest_factor() {
    RateOutcome start = start_rates(model_, goal_, callers_start(), Precision::full);
    const Array start_amplitudes = model_.amplitudes(start.at);
    RateGoal fairest{Kind::min_rate, goal_.aims, goal_.limits, goal_.law, std::nullopt};
    if (!fairest.limits.any()) fairest.limits.antenna = Array::Constant(problem_.antennas, infinity);
    const Array ceilings = fairest.limits.ceilings();
    fairest.limits.antenna =
        (ceilings < infinity).select(fairest.limits.antenna, unlimited_rise * start_amplitudes.maxCoeff());
    return climb_from(fairest, {}, {reach_tol, effort_.max_passes, effort_.on_pass});
  }

  // Max-min has met the targets that the first ascent missed. If a second one fails too, that is the answer.
  RateOutcome cheapest_from(RateOutcome feasible) {
    RatePoint& at = feasible.at;
    const Array squares = feasible.amplitudes.square();
    const Array free = weights_at_marginal_cost(*goal_.law, feasible.amplitudes, 1);
    const double level = (squares > 0).select(squares / free, 0).sum() / (squares / at.weights).sum();
    at.weights /= level;  // max-min's prices have no unit
    at.user_weights *= level;
    model_.update_receivers(at);
    RateOutcome found = climb(goal_, feasible, effort_);
    if (found.value > 0) return found;
    feasible.stop = Stop::stalled;
    feasible.gap = 1;
    return feasible;
  }

  // The highest at which the caller's retry converges, or ends only for lack of passes. Failing that, the
  // highest at which it meets the rates.
  double retry_factor(double reached) {
    std::optional<double> met;
    double factor = 0;
    RateGoal lower = goal_;
    for (const double share : retry_shares) {
      factor = to_three_digits(share * reached);
      lower.aims = Array(factor * asked_) * std::log(2.0);  // rounded as in the caller's retry
      const RateOutcome found = climb_from_callers_start(lower, {effort_.tol, effort_.max_passes});
      const bool is_cut_short = found.stop == Stop::out_of_passes && options_.max_iter > 0;
      if (found.stop == Stop::converged || is_cut_short) return factor;
      if (!met && found.value > 0) met = factor;
    }
    return met.value_or(factor);
  }

  Result refuse(const RateOutcome& most, Purpose purpose) {
    const double factor = purpose == Purpose::answer ? retry_factor(most.value) : most.value;
    Index costliest = 0;
    (most.at.user_weights * goal_.aims).maxCoeff(&costliest);
    Result result = fail(Stop::infeasible, costliest);
    result.status = Status::rates_not_reached;
    result.rate_factor = factor;
    return result;
  }

  Result fail(Stop stop, Index user) const {
    Result result = report_idle(problem_, context_.precoder);
    result.stop = stop;
    result.gap = result.residual = infinity;
    result.proven_best = false;
    result.iterations = passes_;
    result.costliest_user = user;
    return result;
  }

  Result write(RateOutcome found) {
    const Array &rates = model_.rates(), &amplitudes = found.amplitudes;
    Result result;
    result.antenna_power = to_reals(amplitudes.square());
    if (!rates.allFinite() || !Units::can_express(result.antenna_power, context_.precoder.precision))
      return fail(Stop::out_of_range, -1);
    model_.write(found.at);
    result.stop = found.stop;
    result.weights = to_reals((amplitudes > 0).select(found.at.weights, 0));
    result.user_rates = to_reals(rates / std::log(2.0));
    result.rate_prices = to_reals(found.at.user_weights * std::log(2.0));
    result.rate_shares = model_.rate_shares(found.at);
    result.gap = found.gap;
    result.iterations = passes_;
    const bool has_targets = goal_.kind == Kind::least_power;
    result.residual =
        has_targets ? (goal_.aims > 0).select(1 - rates / goal_.aims, 0).max(0.0).maxCoeff() : 0;
    if (has_targets) return result;
    result.value = value_of(model_, goal_, amplitudes, rates) / std::log(2.0);
    Indices silent;
    for (Index user = 0; user < layout_.users(); ++user) {
      if (goal_.aims[user] > 0 && rates[user] == 0) silent.push_back(user);
    }
    if (!silent.empty()) result.served = without_users(problem_, silent, layout_.first_row).served;
    return result;
  }

  const Problem& problem_;
  const Context& context_;
  const Options& options_;
  TrackedRates model_;
  const StreamLayout& layout_;
  Effort effort_;
  RateGoal goal_;
  Array asked_;  // the caller's rates or weights
  Index passes_ = 0, unheard_user_ = -1;
};

}  // namespace

Result deliver_rates(const Problem& problem, const Knowledge& knowledge, const Call& call,
                     const Context& context) {
  const Deployment deployment = make_deployment(problem, knowledge);
  const auto attempt = [&](const Problem& own, Purpose purpose) {
    return serves_nobody(own) ? report_idle(own, context.precoder)
                              : RateSolve(own, deployment, call, context).run(purpose);
  };
  const Indices first_rows = make_layout(problem, *call.receivers).first_row;
  Result result = context.options.exclude
                      ? serve_whom_possible(problem, context.options, attempt, {{}, {}, first_rows})
                      : attempt(problem, Purpose::answer);
  if (has_precoder(result)) result.user_rates.resize(length(first_rows) - 1);
  result.proven_best = false;
  return result;
}

}  // namespace cfcore
