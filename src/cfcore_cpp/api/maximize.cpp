// cfcore::maximize: sets up the goal, and writes the precoder that its iteration has found.
#include <algorithm>
#include <cmath>

#include "api/functions.hpp"
#include "api/report.hpp"
#include "goals/max_min.hpp"
#include "goals/rate_search.hpp"
#include "goals/rate_start.hpp"
#include "models/rates/hardened.hpp"
#include "models/sinr/model.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

constexpr double floor_check_tol = 1e-2;  // a solve for the floors need only tell whether they can be met
constexpr double negligible_tols = 0.01;  // of the sum, in `tol`: a user who gives less is not served
// The last solve may lower all SINRs by its tolerance, so the ascent holds floors that are higher by this
// share of `tol`, within these bounds.
constexpr double allowance_tols = 0.3, least_allowance = 3e-9, largest_allowance = 3e-5;
constexpr double before_writing = 0.95;  // of `tol`; the rest is for the rounding of the written precoder
constexpr double harmless_residual = 1e-8;
constexpr int most_writes = 12;
constexpr double first_write_step = 1e-6,
                 write_step_growth = 5;  // of the SINRs, from one attempt to the next
constexpr double widest_backoff = 1e-3;  // of the SINRs
constexpr Index edge_passes = 1000;      // for the max-min of the floors
constexpr double edge_tol = 1e-5;

// The problem with these targets. A user whose target is zero is not served.
Problem with_targets(Problem problem, const Array& targets) {
  problem.target_snr = to_reals((targets > 0).select(targets, 1));
  if ((targets > 0).all()) return problem;
  std::vector<bool> served(problem.subcarriers * problem.users);
  for (Index link = 0; link < length(served); ++link)
    served[link] =
        is_served(problem, link / problem.users, link % problem.users) && targets[link % problem.users] > 0;
  problem.served = std::move(served);
  return problem;
}

class Maximizer {
 public:
  Maximizer(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
            const Context& context)
      : problem_(with_targets(problem, Array::Ones(problem.users))),
        quantity_(objective.quantity),
        context_(context),
        options_(context.options),
        deployment_(make_deployment(problem, knowledge)),
        may_serve_([this](Index user, Index antenna) { return deployment_.may_serve(user, antenna); }),
        antennas_(all_indices(problem.antennas)),
        weights_(per_user(objective.user_weights, problem.users, 1)),
        floors_(per_user(objective.sinr_floor, problem.users, 0)),
        effort_{options_.tol, context.max_passes, options_.on_pass} {}

  Result run() {
    Result floored = check_floors();
    if (!has_precoder(floored)) return floored;
    passes_ = floored.iterations;
    if (!floored.served.empty()) problem_.served = floored.served;
    if (serves_nobody(problem_)) return floored;
    floors_ = (to_array(user_rates(problem_)) > 0).select(floors_, 0);

    model_ = make_model(problem_);
    if (!model_->can_serve(antennas_)) return fail();
    limits_ = callers_limits(make_cost(problem_, *model_).limits, model_->units());
    Result result = quantity_ == Quantity::min_sinr ? least_sinr() : most_rate(floored);
    result.iterations = passes_;
    if (has_precoder(result) && result.served.empty()) result.served = std::move(floored.served);
    return result;
  }

 private:
  // A solve for the floors alone proves them out of reach, or shows whom exclusion must leave out.
  Result check_floors() const {
    Options options = options_;
    options.network.clear(), options.initial.clear();
    options.tol = floor_check_tol;
    const Context context{options, default_passes(Function::solve_sinr, options.method), context_.precoder,
                          context_.interrupt};
    const auto attempt = [&](const Problem& own, Purpose purpose) {
      const Problem floored = with_targets(own, (floors_ > 0).select(to_array(own.target_snr), 0));
      if (serves_nobody(floored)) return report_idle(floored, context.precoder);
      return optimise([this](const Problem& each, Precoder) { return make_model(each); }, floored, may_serve_,
                      purpose, context);
    };
    return serve(with_targets(with_ideal_amplifiers(problem_), (floors_ > 0).select(floors_, 1)),
                 {antennas_, antennas_, may_serve_}, attempt, {}, context);
  }

  std::unique_ptr<Sinr> make_model(const Problem& problem) const {
    auto model =
        std::make_unique<Sinr>(problem, deployment_, context_.precoder, options_.threads, context_.interrupt);
    model->prepare_to_solve({}, {});
    return model;
  }

  void use_model_of(const Problem& problem) {
    model_.reset();  // first, so that only one model holds memory
    model_ = make_model(problem);
  }

  // The result of a solve whose targets are the SINRs that were `reached`. Its value is their weighted rate.
  Result report_rates(const Outcome& outcome, const Problem& reached) const {
    Result result = with_rates(report(*model_, antennas_, outcome, context_.precoder), reached);
    if (!has_precoder(result)) return result;
    const Array rates = to_array(result.user_rates);
    result.sinr = to_reals((rates > 0).select(to_array(reached.target_snr), 0));
    result.value = dot(weights_, rates);
    if (reached.served != problem_.served) result.served = reached.served;
    return result;
  }

  Result fail() const {
    Outcome outcome;
    outcome.best.weights = Array::Ones(problem_.antennas);
    return report(*model_, antennas_, outcome, context_.precoder);
  }

  // One more pass, on the allocation's directions and with these SINRs as the targets.
  Point write_pass(const Allocation& found, const Array& sinr) {
    model_->set_targets((sinr > 0).select(sinr, 1));
    Pass pass = writing_pass(antennas_);
    pass.duals.start = found.point.duals;
    pass.duals.keeps_start = true;
    return model_->evaluate(found.point.weights, pass);
  }

  double load_of(const Point& point) const {
    if (!point.valid()) return infinity;
    return limits_.any()
               ? limits_.load(to_array(model_->units().antenna_power(point.amplitudes())).sqrt()).maxCoeff()
               : 0;
  }

  // The written precoder is measured. Where rounding has taken it past a limit or short of its SINRs, those
  // are lowered, and the gap grows by as much.
  Result write(const Allocation& found, double tol) {
    if (found.stop == Stop::out_of_range) return fail();
    Outcome outcome{found.stop, {}};
    Iterate& point = outcome.best;
    double kept = 1;  // of the SINRs
    for (int attempt = 0;; ++attempt) {
      static_cast<Point&>(point) = write_pass(found, kept * found.uplink.sinr);
      const double load = load_of(point);
      if (load <= 1 + largest_excess) break;
      if (attempt == most_writes) return fail();
      // Powers fall at least as fast as the SINRs, and far faster where interference dominates.
      const double allowed_step = first_write_step * std::pow(write_step_growth, attempt);
      kept /= std::min(load * load * (1 + largest_excess), 1 + allowed_step);
    }
    // The residual estimates what rounding hides, to which local processing adds a part for each AP.
    const double parts = deployment_.local ? static_cast<double>(deployment_.aps() + 1) : 2;
    if (point.residual > harmless_residual)
      kept *= 1 - std::min(parts * std::exchange(point.residual, 0), 0.99);
    point.certificate.gap = 1 - kept * (1 - found.gap);
    const Array sinr = kept * found.uplink.sinr;
    point.residual = std::max(point.residual, (floors_ > 0).select(1 - sinr / floors_, 0).maxCoeff());
    if (found.stop == Stop::converged && (point.certificate.gap > tol || (sinr < floors_).any()))
      outcome.stop = Stop::lost_in_rounding;
    return report_rates(outcome, with_targets(problem_, sinr));
  }

  RateStart callers_start() const {
    RateStart start{nullptr, to_array(options_.initial)};
    if (!options_.initial.empty() && !options_.initial_uplink_power.empty())
      start.uplink_powers = model_->normalised_uplink(to_array(options_.initial_uplink_power));
    return start;
  }

  // From an earlier result, or else with each antenna's weight at its limit.
  Allocation fairest(const Array& targets, const RateStart& from, const Effort& effort) {
    Uplink uplink{from.weights.size() > 0 ? from.all_weights() : limits_.ceilings(), {}, targets};
    uplink.powers = model_->lone_uplink_powers(uplink.weights) * targets;
    if (from.uplink_powers.size() > 0) uplink.powers = from.all_uplink_powers(uplink.powers);
    Allocation found = maximize_least_sinr(*model_, limits_, targets, std::move(uplink), effort);
    passes_ += found.passes;
    return found;
  }

  Result least_sinr() {
    const Allocation found = fairest(weights_ / weights_.maxCoeff(), callers_start(),
                                     {before_writing * effort_.tol, effort_.max_passes, effort_.on_pass});
    Result result = write(found, effort_.tol);
    if (has_precoder(result))
      result.value = (found.uplink.sinr > 0).select(to_array(result.sinr) / weights_, infinity).minCoeff();
    return result;
  }

  double floor_allowance() const {
    return std::clamp(allowance_tols * effort_.tol, least_allowance, largest_allowance);
  }

  RateGoal rate_goal() const {
    const Array shares = to_array(user_rates(problem_));  // since every target is 1
    const bool is_sum = quantity_ == Quantity::sum_rate;
    RateGoal goal{is_sum ? RateGoal::Kind::sum_rate : RateGoal::Kind::efficiency,
                  weights_ * shares,
                  limits_,
                  callers_law(problem_, 1),
                  {}};
    if (!is_sum) goal.network = make_network(problem_, options_.network, may_serve_);
    if (count_positive(floors_) > 0) goal.floors = (floors_ * (1 + floor_allowance())).log1p();
    goal.floor_margin = 2 * floor_allowance() / 3;
    goal.shares = shares;
    goal.is_one_cluster = deployment_.is_one_cluster();
    return goal;
  }

  RateOutcome climb(HardenedRates& rates, const RateGoal& goal, RateOutcome from, double tol) {
    RateOutcome found = ascend(rates, goal, std::move(from), {tol, effort_.max_passes, effort_.on_pass});
    passes_ += found.passes;
    return found;
  }

  // A precoder that meets the floors: that of their max-min, which has the most room, or else the `floored`
  // one.
  // There is none where they lie on the very edge of reach.
  std::optional<Uplink> meeting_floors(const Result& floored) {
    if (limits_.any()) {
      const Allocation fair =
          fairest(floors_, {}, {std::min(effort_.tol, edge_tol), edge_passes, effort_.on_pass});
      if (fair.value >= 1) return fair.uplink;
    }
    if (floored.stop != Stop::converged) return {};
    return Uplink{to_array(floored.weights), model_->normalised_uplink(to_array(floored.uplink_power)),
                  floors_};
  }

  // An ascent that fails starts again: cold, and then from a precoder that meets the floors. That is also the
  // last resort.
  RateOutcome local_optimum(const RateGoal& goal, const Result& floored) {
    HardenedRates rates(*model_);
    const double tol = goal.network ? std::max(effort_.tol, rough_rate_tol) : effort_.tol;
    const auto start_from = [&](const RateStart& from) {
      return start_rates(rates, goal, from, model_->first_precision());
    };
    RateOutcome found = climb(rates, goal, start_from(callers_start()), tol);
    if (found.value == 0 && !options_.initial.empty()) found = climb(rates, goal, start_from({}), tol);
    const bool is_lost = found.value == 0 || found.stop == Stop::stalled;
    if (const auto safe = is_lost && goal.has_floors() ? meeting_floors(floored) : std::nullopt) {
      RateOutcome start = start_rates(rates, goal, {nullptr, safe->weights, safe->powers}, Precision::full);
      RateOutcome again = climb(rates, goal, start, tol);
      start.stop = again.stop == Stop::out_of_passes ? again.stop : Stop::stalled;
      start.rates = safe->sinr.log1p();
      if (again.value >= found.value * (1 - effort_.tol)) found = std::move(again);
      if (found.value == 0) return start;
    }
    if (found.value == 0) return {};
    found = search_rates(rates, goal, std::move(found), effort_, options_.max_sets);
    passes_ += found.passes;
    return found;
  }

  // The SINRs of a local optimum become the targets of a convex problem, which certifies that no power is
  // wasted. Users who get nothing leave the schedule, since only then do they get exact zeros.
  Result most_rate(const Result& floored) {
    const RateGoal goal = rate_goal();
    RateOutcome found = local_optimum(goal, floored);
    if (found.stop == Stop::out_of_range) return fail();
    Uplink uplink = uplink_of(goal, found);
    Stop stop = found.stop;
    if (deployment_.local && !problem_.served.empty()) {
      // Local processing takes its means over subcarriers that have the same users, so it must settle again.
      for (Index users = count_positive(goal.aims); count_positive(uplink.sinr) < users;) {
        users = count_positive(uplink.sinr);
        use_model_of(with_targets(problem_, uplink.sinr));
        found = settle_again(goal, uplink);
        if (found.value > 0) uplink = uplink_of(goal, found);
        if (stop == Stop::converged) stop = found.stop == Stop::out_of_range ? Stop::stalled : found.stop;
      }
    } else if (!goal.network && count_positive(uplink.sinr) < count_positive(goal.aims)) {
      use_model_of(with_targets(problem_, uplink.sinr));
    }
    Result result = goal.network ? cheapest_near(goal, uplink) : highest_along(uplink);
    if (result.stop == Stop::converged) result.stop = stop;
    return result;
  }

  Uplink uplink_of(const RateGoal& goal, const RateOutcome& found) const {
    const Array worth = goal.aims * found.rates;
    const auto is_served = worth > negligible_tols * effort_.tol * worth.sum() || floors_ > 0;
    const Array sinr = is_served.select(found.rates.expm1(), 0);
    const Beams& beams = *found.at.beams;
    const double scale = beams.uplink.weights.maxCoeff() / found.at.weights.maxCoeff();
    return {found.at.weights, scale * beams.uplink_powers_for(sinr), sinr};
  }

  RateOutcome settle_again(RateGoal goal, const Uplink& from) {
    goal.aims *= (from.sinr > 0).cast<double>();
    HardenedRates rates(*model_);
    const Array allowed = (from.weights > 0).cast<double>();
    return climb(rates, goal,
                 start_rates(rates, goal, {nullptr, from.weights, from.powers}, Precision::full, allowed),
                 effort_.tol);
  }

  // Raises all SINRs by the largest factor.
  Result highest_along(const Uplink& uplink) {
    Effort effort{before_writing * effort_.tol, effort_.max_passes, effort_.on_pass};
    if (count_positive(floors_) > 0) {  // they must hold however few passes the caller allows
      effort.tol = std::min(effort.tol, before_writing * floor_allowance());
      effort.max_passes = std::max(effort.max_passes, edge_passes);
    }
    Allocation found = maximize_least_sinr(*model_, limits_, uplink.sinr, uplink, effort);
    passes_ += found.passes;
    if (found.gap <= effort_.tol) found.stop = Stop::converged;
    return write(found, effort_.tol);
  }

  // The SINRs may lie on the very edge of the limits, where rounding can put them out of reach. If no solve
  // for them is certified, the ascent's own directions are written.
  Result cheapest_near(const RateGoal& goal, const Uplink& uplink) {
    Result result;
    for (const double backoff : {floor_allowance() / 3, widest_backoff}) {
      const Array sinr = (uplink.sinr * (1 - backoff)).max(floors_.derived());
      result = cheapest_for(with_targets(problem_, sinr), uplink);
      if (result.stop == Stop::converged) break;
    }
    if (result.stop != Stop::converged)
      result = write({uplink, model_->point_of(uplink), 0, 1, Stop::lost_in_rounding}, effort_.tol);
    if (!has_precoder(result)) return result;
    const Array amplitudes = to_array(result.antenna_power).sqrt();
    result.value /= goal.law->value(amplitudes) * goal.law->watts_per_unit() +
                    goal.network->serving(to_array(result.user_rates)).power(amplitudes);
    return result;
  }

  // Meets the targets with the least power on the same antennas.
  Result cheapest_for(const Problem& reached, const Uplink& uplink) {
    use_model_of(reached);
    Goal goal = make_goal(reached, *model_, context_);
    // However few passes the caller allows, this solve needs enough to end within the limits.
    goal.max_passes = std::max(goal.max_passes, default_passes(Function::solve_sinr, Method::newton));
    goal.antennas = positive_entries(uplink.weights);
    Run run(*model_, goal);
    const Point near = model_->point_of(uplink);
    const Outcome outcome = solve_by_newton(run, {near.weights, {}, near.duals});
    passes_ += outcome.passes;
    if (!outcome.best.valid() || outcome.stop == Stop::infeasible) return fail();
    return report_rates(outcome, reached);
  }

  Problem problem_;  // with targets of 1
  Quantity quantity_;
  const Context& context_;
  const Options& options_;
  Deployment deployment_;
  MayServe may_serve_;
  Indices antennas_;
  Array weights_, floors_;  // of the users
  Effort effort_;
  std::unique_ptr<Sinr> model_;
  Limits limits_;  // in the caller's units
  Index passes_ = 0;
};

}  // namespace

Result maximize_objective(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                          const Context& context) {
  return Maximizer(problem, knowledge, objective, context).run();
}

}  // namespace cfcore
