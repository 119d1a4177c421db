// cfcore::maximize: sets up the goal, and writes the precoder that its iteration has found.
#include <algorithm>
#include <cmath>

#include "api/arguments.hpp"
#include "api/report.hpp"
#include "api/switched_off.hpp"
#include "api/targets.hpp"
#include "api/trusted.hpp"
#include "goals/efficiency.hpp"
#include "goals/max_min.hpp"
#include "models/sinr/model.hpp"
#include "search/network.hpp"
#include "solver/newton.hpp"

namespace cfcore {
namespace {

Array per_user(const Reals& values, Index users, double otherwise) {
  if (length(values) == users) return to_array(values);
  return Array::Constant(users, values.empty() ? otherwise : values[0]);
}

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
            const Options& options, Precoder precoder)
      : problem_(with_targets(problem, Array::Ones(problem.users))),
        objective_(objective),
        options_(options),
        precoder_(precoder),
        deployment_(make_deployment(problem, knowledge)),
        may_serve_([this](Index user, Index antenna) { return deployment_.may_serve(user, antenna); }),
        antennas_(all_indices(problem.antennas)),
        weights_(per_user(objective.user_weights, problem.users, 1)),
        floors_(per_user(objective.sinr_floor, problem.users, 0)),
        effort_{options.tol, options.max_iter > 0 ? options.max_iter : 1000, options.on_pass},
        interrupt_(options.interrupted) {}

  Result run() {
    Result result = check_floors();
    if (result.status != Status::converged && result.status != Status::not_converged) return result;
    passes_ = result.iterations;
    const bool excluded = !result.served.empty();
    if (excluded) problem_.served = result.served;
    if (serves_nobody(problem_)) return result;
    floors_ = (to_array(user_rates(problem_)) > 0).select(floors_, 0);

    Problem reached = problem_;
    result = objective_.quantity == Quantity::min_sinr   ? least_sinr(reached)
             : objective_.quantity == Quantity::sum_rate ? sum_rate(reached)
                                                         : efficiency(reached);
    result = with_rates(std::move(result), reached);
    result.iterations = passes_;
    if (result.user_rates.empty()) return result;
    const Array rates = to_array(result.user_rates);
    result.sinr = to_reals((rates > 0).select(to_array(reached.target_snr), 0));
    if (excluded || reached.served != problem_.served) result.served = reached.served;
    if (objective_.quantity != Quantity::min_sinr) result.value = dot(weights_, rates) / watts_;
    return result;
  }

 private:
  // A solve for the floors alone proves them out of reach, or shows whom exclusion must leave out.
  Result check_floors() {
    Options options = options_;
    options.network.clear(), options.initial.clear();
    options.tol = 1e-2, options.max_iter = 0, options.minimize_transmit = true;
    Problem problem = problem_;
    problem.target_snr = to_reals((floors_ > 0).select(floors_, 1));
    return serve(problem, options, precoder_, antennas_, antennas_, may_serve_,
                 [&](const Problem& own, Purpose purpose) {
                   const Problem floored =
                       with_targets(own, (floors_ > 0).select(to_array(own.target_snr), 0));
                   if (serves_nobody(floored)) return report_idle(floored, precoder_);
                   return optimise([this](const Problem& each, Precoder) { return make_model(each); },
                                   floored, options, may_serve_,
                                   purpose == Purpose::first_trial ? Purpose::trial : purpose, precoder_);
                 });
  }

  std::unique_ptr<Sinr> make_model(const Problem& problem) {
    auto model = std::make_unique<Sinr>(problem, deployment_, precoder_, options_.threads, interrupt_);
    model->prepare_to_solve({}, {});
    return model;
  }

  // From the caller's earlier result, or else with each antenna's weight at its limit.
  Uplink start(Sinr& model, const Limits& limits, const Array& targets) const {
    Uplink uplink{Array::Ones(problem_.antennas), {}, targets};
    if (!options_.initial.empty()) {
      const Array given = to_array(options_.initial);
      uplink.weights = given.max(1e-2 * pick(given, positive_entries(given)).minCoeff());
    } else if (limits.any() && objective_.quantity != Quantity::energy_efficiency) {
      uplink.weights = limits.ceilings();
    }
    uplink.powers = model.lone_uplink_powers(uplink.weights) * targets;
    if (options_.initial.empty() || options_.initial_uplink_power.empty()) return uplink;
    const Array given = model.normalised_uplink(to_array(options_.initial_uplink_power));
    uplink.powers = (given > 0).select(given, 1e-2 * uplink.powers);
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
    if (objective_.quantity != Quantity::energy_efficiency) return goal;
    goal.law = callers_law(problem, 1);
    goal.network = make_network(problem, options_.network, may_serve_);
    return goal;
  }

  Result fail(Sinr& model) {
    Outcome outcome;
    outcome.best.weights = Array::Ones(problem_.antennas);
    return report(model, antennas_, outcome, precoder_);
  }

  // One more pass, on the allocation's directions and with its SINRs as the targets.
  Result write(Sinr& model, const Allocation& found, const Limits& limits, Problem& reached) {
    if (found.stop == Stop::out_of_range) return fail(model);
    reached = with_targets(reached, found.uplink.sinr);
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
    return report(model, antennas_, outcome, precoder_);
  }

  Result least_sinr(Problem& reached) {
    const std::unique_ptr<Sinr> model = make_model(problem_);
    if (!model->can_serve(antennas_)) return fail(*model);
    const Limits limits = rate_goal(problem_, *model).limits;
    const Array targets = weights_ / weights_.maxCoeff();
    const Allocation found =
        maximize_least_sinr(*model, limits, targets, start(*model, limits, targets), effort_);
    passes_ += found.passes;
    Result result = write(*model, found, limits, reached);
    if (result.stop != Stop::out_of_range) result.value = found.value / weights_.maxCoeff();
    return result;
  }

  // Users who were left out must leave the schedule: only then do they get exact zeros, and under local
  // processing the others' SINRs depend on it. This goes on without them until nobody else leaves.
  void reschedule(std::unique_ptr<Sinr>& model, Allocation& found, Problem& reached) {
    while (found.value > 0 &&
           count_positive(found.uplink.sinr) < count_positive(to_array(user_rates(reached)))) {
      reached = with_targets(reached, (found.uplink.sinr > 0).cast<double>());
      model.reset();
      model = make_model(reached);
      found = maximize_rates(*model, rate_goal(reached, *model), found.uplink, effort_);
      passes_ += found.passes;
    }
  }

  Result sum_rate(Problem& reached) {
    std::unique_ptr<Sinr> model = make_model(problem_);
    if (!model->can_serve(antennas_)) return fail(*model);
    const RateGoal goal = rate_goal(problem_, *model);
    Uplink from = start(*model, goal.limits, Array::Ones(problem_.users));
    // Equal uplink powers favour strong users, as the optimum does.
    if (options_.initial_uplink_power.empty()) from.powers = (from.powers > 0).cast<double>();
    Allocation found = maximize_rates(*model, goal, from, effort_);
    passes_ += found.passes;
    reschedule(model, found, reached);
    return write(*model, found, goal.limits, reached);
  }

  // Chooses the rates and the APs in turn, and ends with a certified solve for the SINRs reached.
  Result efficiency(Problem& reached) {
    constexpr int most_rounds = 4;
    std::optional<Uplink> from;
    for (int round = 1;; ++round) {
      std::unique_ptr<Sinr> model = make_model(reached = problem_);
      if (!model->can_serve(antennas_)) return fail(*model);
      const RateGoal goal = rate_goal(problem_, *model);
      if (!from) from = start(*model, goal.limits, Array::Ones(problem_.users));
      Allocation found = maximize_efficiency(*model, goal, *from, effort_);
      passes_ += found.passes;
      reschedule(model, found, reached);
      if (found.value == 0) return fail(*model);

      reached = with_targets(reached, found.uplink.sinr);
      model.reset();
      model = make_model(reached);
      Result result = cheapest_for(*model, reached, found, goal.network);
      if (result.stop != Stop::converged) return result;
      const double value = dot(weights_, to_array(user_rates(reached))) / watts_;
      if (value < found.value * (1 + 10 * effort_.tol) || round == most_rounds) {
        if (found.stop != Stop::converged) result.stop = found.stop, result.status = Status::not_converged;
        return result;
      }
      from = {to_array(result.weights), model->normalised_uplink(to_array(result.uplink_power)),
              found.uplink.sinr};
    }
  }

  // Meets the allocation's SINRs with the least network power that a local search finds from there.
  Result cheapest_for(Sinr& model, const Problem& reached, const Allocation& found, const Network& idle) {
    const Network network = idle.serving(to_array(user_rates(reached)));
    Options options = options_;
    // However few passes the caller allows, this solve needs enough to end within the limits.
    options.max_iter = std::max<Index>(effort_.max_passes, 500);
    const Goal goal = make_goal(reached, options, model);
    Goal narrowed = goal;
    narrowed.antennas = positive_entries(found.uplink.weights);
    Run run(model, narrowed);
    const Point near = model.point_of(found.uplink);
    Outcome outcome = solve_by_newton(run, {near.weights, {}, near.duals});
    if (outcome.stop == Stop::converged) outcome = search_locally(model, goal, network, outcome);
    passes_ += outcome.passes;
    if (!outcome.best.valid() || outcome.stop == Stop::infeasible) return fail(model);
    watts_ = network_watts(outcome.best, *goal.cost.law, network);
    return report(model, antennas_, outcome, precoder_);
  }

  Problem problem_;  // with targets of 1
  const Objective& objective_;
  const Options& options_;
  Precoder precoder_;
  Deployment deployment_;
  MayServe may_serve_;
  Indices antennas_;
  Array weights_, floors_;  // of the users
  Effort effort_;
  Interrupt interrupt_;
  Index passes_ = 0;
  double watts_ = 1;  // what the rate is divided by
};

}  // namespace

Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                const Options& options, std::complex<double>* precoder, Covariances covariances) {
  const MemoryPool pool;
  check_maximize(problem, knowledge, objective, options, precoder);
  if (covariances == Covariances::to_be_checked) check_covariances(problem, knowledge);
  return without_switched_off(problem, knowledge, [&](const Problem& rest, const Knowledge& known) {
    return Maximizer(rest, known, objective, options, output(precoder, options)).run();
  });
}

}  // namespace cfcore
