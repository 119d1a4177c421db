// cfcore::maximize: sets up the goal, and writes the precoder that its iteration has found.
#include <algorithm>
#include <cmath>

#include "api/functions.hpp"
#include "api/report.hpp"
#include "goals/efficiency.hpp"
#include "goals/max_min.hpp"
#include "models/sinr/model.hpp"
#include "search/network.hpp"
#include "solver/solve.hpp"

namespace cfcore {
namespace {

constexpr double floor_check_tol = 1e-2;  // a solve for the floors need only tell whether they can be met
constexpr double returning_share = 1e-2;  // of a small weight or uplink power, where a warm start has none
// Bits per joule chooses the rates and the APs in turn, while a round gains this many times `tol`.
constexpr int most_rounds = 4;
constexpr double least_round_gain = 10;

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

    Result result = quantity_ == Quantity::min_sinr   ? least_sinr()
                    : quantity_ == Quantity::sum_rate ? sum_rate()
                                                      : efficiency();
    result.iterations = passes_;
    if (has_precoder(result) && result.served.empty()) result.served = std::move(floored.served);
    return result;
  }

 private:
  // An allocation, with the schedule and the model that it is for.
  struct Scheduled {
    Problem problem;
    std::unique_ptr<Sinr> model;
    Allocation found;
  };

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

  // From the caller's earlier result, or else with each antenna's weight at its limit.
  Uplink start(Sinr& model, const Limits& limits, const Array& targets) const {
    Uplink uplink{Array::Ones(problem_.antennas), {}, targets};
    if (!options_.initial.empty()) {
      const Array given = to_array(options_.initial);
      uplink.weights = given.max(returning_share * pick(given, positive_entries(given)).minCoeff());
    } else if (limits.any() && quantity_ != Quantity::energy_efficiency) {
      uplink.weights = limits.ceilings();
    }
    uplink.powers = model.lone_uplink_powers(uplink.weights) * targets;
    if (options_.initial.empty() || options_.initial_uplink_power.empty()) return uplink;
    const Array given = model.normalised_uplink(to_array(options_.initial_uplink_power));
    uplink.powers = (given > 0).select(given, returning_share * uplink.powers);
    return uplink;
  }

  RateGoal rate_goal(const Problem& problem, Model& model) const {
    const Array shares = to_array(user_rates(problem));  // since every target is 1
    RateGoal goal{weights_ * shares / std::log(2.0),
                  shares,
                  floors_,
                  callers_limits(make_cost(problem, model).limits, model.units()),
                  nullptr,
                  {}};
    if (quantity_ != Quantity::energy_efficiency) return goal;
    goal.law = callers_law(problem, 1);
    goal.network = make_network(problem, options_.network, may_serve_);
    return goal;
  }

  Result fail(Sinr& model) const {
    Outcome outcome;
    outcome.best.weights = Array::Ones(problem_.antennas);
    return report(model, antennas_, outcome, context_.precoder);
  }

  // The result of a solve whose targets are the SINRs that were `reached`. Its value is their weighted rate.
  Result report_rates(Sinr& model, const Outcome& outcome, const Problem& reached) const {
    Result result = with_rates(report(model, antennas_, outcome, context_.precoder), reached);
    if (!has_precoder(result)) return result;
    const Array rates = to_array(result.user_rates);
    result.sinr = to_reals((rates > 0).select(to_array(reached.target_snr), 0));
    result.value = dot(weights_, rates);
    if (reached.served != problem_.served) result.served = reached.served;
    return result;
  }

  // One more pass, on the allocation's directions and with its SINRs as the targets.
  Result write(const Scheduled& scheduled, const Limits& limits) const {
    Sinr& model = *scheduled.model;
    const Allocation& found = scheduled.found;
    if (found.stop == Stop::out_of_range) return fail(model);
    const Problem reached = with_targets(scheduled.problem, found.uplink.sinr);
    model.set_targets(to_array(reached.target_snr));
    Pass pass = writing_pass(antennas_);
    pass.duals.start = found.point.duals;
    pass.duals.keeps_start = true;
    Outcome outcome{found.stop, {}};
    Iterate& point = outcome.best;
    static_cast<Point&>(point) = model.evaluate(found.point.weights, pass);
    point.certificate.gap = found.gap;
    if (!point.valid()) return fail(model);
    const Array amplitudes = to_array(model.units().antenna_power(point.amplitudes())).sqrt();
    const bool is_accurate =
        point.residual <= largest_residual && limits.load(amplitudes).maxCoeff() <= 1 + largest_excess;
    if (!is_accurate && found.stop == Stop::converged) outcome.stop = Stop::lost_in_rounding;
    return report_rates(model, outcome, reached);
  }

  Result least_sinr() {
    std::unique_ptr<Sinr> model = make_model(problem_);
    if (!model->can_serve(antennas_)) return fail(*model);
    const Limits limits = rate_goal(problem_, *model).limits;
    const Array targets = weights_ / weights_.maxCoeff();
    const Allocation found =
        maximize_least_sinr(*model, limits, targets, start(*model, limits, targets), effort_);
    passes_ += found.passes;
    Result result = write({problem_, std::move(model), found}, limits);
    if (has_precoder(result)) result.value = found.value / weights_.maxCoeff();
    return result;
  }

  // Users who were left out must leave the schedule: only then do they get exact zeros, and under local
  // processing the others' SINRs depend on it. This goes on without them until nobody else leaves.
  Scheduled reschedule(std::unique_ptr<Sinr> model, Allocation found) {
    Problem problem = problem_;
    passes_ += found.passes;
    while (found.value > 0 &&
           count_positive(found.uplink.sinr) < count_positive(to_array(user_rates(problem)))) {
      problem = with_targets(problem, (found.uplink.sinr > 0).cast<double>());
      model.reset();  // first, so that only one model holds memory
      model = make_model(problem);
      found = maximize_rates(*model, rate_goal(problem, *model), found.uplink, effort_);
      passes_ += found.passes;
    }
    return {std::move(problem), std::move(model), std::move(found)};
  }

  Result sum_rate() {
    std::unique_ptr<Sinr> model = make_model(problem_);
    if (!model->can_serve(antennas_)) return fail(*model);
    const RateGoal goal = rate_goal(problem_, *model);
    Uplink from = start(*model, goal.limits, Array::Ones(problem_.users));
    // Equal uplink powers favour strong users, as the optimum does.
    if (options_.initial_uplink_power.empty()) from.powers = (from.powers > 0).cast<double>();
    Allocation found = maximize_rates(*model, goal, from, effort_);
    return write(reschedule(std::move(model), std::move(found)), goal.limits);
  }

  // Chooses the rates and the APs in turn, and ends with a certified solve for the SINRs reached.
  Result efficiency() {
    std::optional<Uplink> from;
    for (int round = 1;; ++round) {
      std::unique_ptr<Sinr> model = make_model(problem_);
      if (!model->can_serve(antennas_)) return fail(*model);
      const RateGoal goal = rate_goal(problem_, *model);
      if (!from) from = start(*model, goal.limits, Array::Ones(problem_.users));
      Allocation first = maximize_efficiency(*model, goal, *from, effort_);
      Scheduled scheduled = reschedule(std::move(model), std::move(first));
      const Allocation& found = scheduled.found;
      if (found.value == 0) return fail(*scheduled.model);

      const Problem reached = with_targets(scheduled.problem, found.uplink.sinr);
      scheduled.model.reset();
      model = make_model(reached);
      Result result = cheapest_for(*model, reached, found, goal.network);
      if (result.stop != Stop::converged) return result;
      if (result.value < found.value * (1 + least_round_gain * effort_.tol) || round == most_rounds) {
        result.stop = found.stop;
        return result;
      }
      from = {to_array(result.weights), model->normalised_uplink(to_array(result.uplink_power)),
              found.uplink.sinr};
    }
  }

  // Meets the allocation's SINRs with the least network power that a local search finds from there.
  Result cheapest_for(Sinr& model, const Problem& reached, const Allocation& found, const Network& idle) {
    const Network network = idle.serving(to_array(user_rates(reached)));
    Goal goal = make_goal(reached, model, context_);
    // However few passes the caller allows, this solve needs enough to end within the limits.
    goal.max_passes = std::max(goal.max_passes, default_passes(Function::solve_sinr, Method::newton));
    Goal narrowed = goal;
    narrowed.antennas = positive_entries(found.uplink.weights);
    Run run(model, narrowed);
    const Point near = model.point_of(found.uplink);
    Outcome outcome = solve_by_newton(run, {near.weights, {}, near.duals});
    if (outcome.stop == Stop::converged) outcome = search_locally({model, goal}, network, outcome);
    passes_ += outcome.passes;
    if (!outcome.best.valid() || outcome.stop == Stop::infeasible) return fail(model);
    Result result = report_rates(model, outcome, reached);
    result.value /= network_watts(outcome.best, *goal.cost.law, network);
    return result;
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
  Index passes_ = 0;
};

}  // namespace

Result maximize_objective(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                          const Context& context) {
  return Maximizer(problem, knowledge, objective, context).run();
}

}  // namespace cfcore
