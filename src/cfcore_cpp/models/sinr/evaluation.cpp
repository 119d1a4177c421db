// Finds the uplink powers that suit given weights. With the S of links.hpp, a pass's directions meet the
// targets exactly at the downlink powers S^-1 u, and at S^-T noise times the present uplink powers, for the
// noise that each direction gathers in the uplink. Taking those is a step of Newton's method.
// See "SINR targets" in docs/how-it-works/solver.md.
#include <algorithm>
#include <cmath>

#include "linalg/dense.hpp"
#include "models/sinr/hessian.hpp"
#include "models/sinr/powers.hpp"
#include "models/sinr/reach_search.hpp"

namespace cfcore {
namespace {

constexpr double rounding_allowance = 10;         // a step of fewer rounding errors counts as settled
constexpr double largest_balancing_error = 1e-4;  // too large to balance the users by
constexpr double hessian_reach = 0.2;   // a Hessian taken with duals further from settled is taken again
constexpr double largest_factor = 1e4;  // of an uplink power; directions that barely suffice ask for far more

// Multiplies each user's weights, in a precoder of double precision, by their factor.
void scale_precoder(const KernelContext& context, const Array& factors) {
  const Channel& channel = context.channel;
  Array row(2 * channel.antennas * channel.users);  // a subcarrier's real and imaginary parts
  for (Index i = 0; i < row.size();) {
    for (const double factor : factors) row[i++] = factor, row[i++] = factor;
  }
  context.executor.run(channel.subcarriers, [&](Index q, int) {
    Eigen::Map<Eigen::ArrayXd>(static_cast<double*>(context.precoder.data) + q * row.size(), row.size()) *=
        row;
  });
}

}  // namespace

// One over an uplink power is homogeneous in the weights, and nearly linear.
Sinr::Powers Sinr::predict(const Array& weights, const DualSearch& duals) const {
  Powers next;
  next.weights = weights;
  const auto* known = duals.start ? static_cast<const Powers*>(duals.start.get()) : initial_.get();
  if (!known) {
    next.uplink = (demands_.samples > 0).select(demands_.targets / times(gain_, weights), 1);
    return next;
  }
  const double stretch = weights.sum() / known->weights.sum();
  Array factors = Array::Constant(known->uplink.size(), 1 / stretch);
  if (!duals.keeps_start && known->system.is_regular()) {
    const auto newton = [&](const Array& x) {
      return known->system.solve_transposed(times(known->terms_by_user, x));
    };
    const Array here = newton(known->weights).min(largest_factor).max(1e-200);
    factors = here.square() /
              newton(weights).min(here * (stretch * largest_factor)).max(here * (stretch / largest_factor));
    factors = (demands_.samples > 0).select(factors, 1);
  }
  next.uplink = known->uplink * factors;
  if (known->downlink.size() > 0) next.downlink = known->downlink * factors;
  return next;
}

SinrTask Sinr::task_for(const Powers& powers, const Indices& antennas,
                        const Indices& hessian_antennas) const {
  SinrTask task{{powers.weights.data(), antennas, hessian_antennas}, powers.uplink.data()};
  task.magnitude = units_.magnitude;
  task.downlink = powers.downlink.data();
  task.expected_mse = expected_mse_.data();
  return task;
}

Sinr::Findings Sinr::run_kernel(const Powers& powers, const SinrTask& task) {
  SinrSums sums = kernel_->run(task);
  Links links(demands_, powers.uplink, sums.solved, sums.leakage);
  Links delivered = task.writes ? Links(demands_, powers.uplink, sums.measured, sums.leakage) : links;
  Matrix slope_terms = to_matrix(sums.slope_terms);
  // A gain is one minus an MSE, and so loses digits when it is small.
  double error = epsilon(task.precision) * (sums.condition + 1 / links.gain.minCoeff());
  if (!std::isfinite(error + links.interference.sum() + slope_terms.sum())) error = infinity;
  return {std::move(sums), std::move(links), std::move(delivered), std::move(slope_terms), error};
}

Sinr::Findings Sinr::write_precoder(const Powers& powers, const Number* mixing) {
  const Indices on = positive_entries(powers.weights), none;
  SinrTask task = task_for(powers, on, none);
  task.writes = true;
  task.mixing = mixing;
  task.rounds = precoder_.precision == Precision::single;
  return run_kernel(powers, task);
}

// A beam that avoids a user's estimation error leaks a small difference of large terms. This is about the
// most that rounding them can hide, for each user.
Array Sinr::leakage_rounding(const Powers& powers, const Findings& found) const {
  Array hidden = Array::Zero(powers.uplink.size());
  if (!deployment_.covariance) return hidden;
  const Array sent = powers.weights.square() * times(found.slope_terms, powers.downlink);
  const Index size = deployment_.covariance_size;
  for (Index k = 0; k < hidden.size(); ++k) {
    for (Index n = 0; demands_.samples[k] > 0 && n < sent.size(); ++n) {
      const Index ap = deployment_.ap_of[n], own = n - deployment_.first_antenna[ap];
      hidden[k] +=
          sent[n] * deployment_.covariance[((k * deployment_.aps() + ap) * size + own) * size + own].real();
    }
  }
  const Array scale = to_array(units_.channel.row_scale);
  return hidden * scale * scale * powers.uplink * (static_cast<double>(size) * epsilon(Precision::full) / 2);
}

// The pass had to write with a guess of the downlink powers.
void Sinr::finish_precoder(Point& point, const Powers& written, const Powers& wanted, const Findings& found) {
  // What rounding may have hidden in the product h W, above all of other users' far stronger beams. The
  // squared norm of a direction is at most its gain.
  const Array floor = times(found.links.interference, wanted.downlink) + found.links.normalised_uplink;
  const double contrast = (wanted.downlink * demands_.samples * found.links.gain).maxCoeff() /
                          pick(floor, positive_entries(floor)).minCoeff();
  point.residual += 2 * epsilon(Precision::full) *
                    (std::sqrt(found.sums.condition * contrast) + 1 / found.links.gain.minCoeff());
  point.residual += (leakage_rounding(wanted, found) / floor.max(1e-300)).maxCoeff();
  if (precoder_.precision == Precision::full)
    return scale_precoder(context(), (wanted.downlink / written.downlink).sqrt());
  point.rounding = write_precoder(wanted, nullptr).worst_shortfall(wanted.downlink);
}

// The passes at one set of weights. Each ends the evaluation, or leaves better uplink powers for the next.
class Sinr::Evaluation {
 public:
  Evaluation(Sinr& model, const Array& weights, const Pass& pass)
      : model_(model),
        weights_(weights),
        outputs_(pass.outputs),
        duals_(pass.duals),
        sample_(model.deployment_.local
                    ? Sample{}
                    : model.sample_of(pass.accuracy.subcarriers, pass.accuracy.sample_number)),
        precision_(pass.accuracy.precision) {
    point_.weights = weights;
    point_.slopes = Array::Zero(weights.size());
  }

  Point run() {
    if (!model_.can_serve(positive_entries(weights_))) return std::move(point_);
    powers_ = model_.predict(weights_, duals_);
    while (take_pass() == Next::another_pass) {
      if (duals_.on_pass) duals_.on_pass(point_);
    }
    point_.passes = passes_;
    return std::move(point_);
  }

 private:
  enum class Next { another_pass, stop };

  bool is_last_pass() const { return passes_ >= duals_.most_passes; }
  bool lacks_hessian() const { return !outputs_.hessian_antennas.empty() && hessian_.size() == 0; }
  const Powers& found_powers() const { return static_cast<const Powers&>(*point_.duals); }

  Next take_pass() {
    ++passes_;
    // A Hessian is for given downlink powers, so it waits for a guess of them.
    const bool has_guess = powers_.downlink.size() > 0;
    powers_.downlink =
        has_guess ? Array(powers_.downlink.max(1e-200)) : Array(Array::Ones(powers_.uplink.size()));
    const Indices none;
    SinrTask task = model_.task_for(powers_, outputs_.antennas,
                                    lacks_hessian() && has_guess ? outputs_.hessian_antennas : none);
    task.precision = precision_.current();
    task.writes = outputs_.precoder;
    task.sample = sample_;
    const Findings found = model_.run_kernel(powers_, task);
    if (!(found.error < useless_error)) return escape_rounding();

    set_point(found, 1);
    const Array noise = transposed_times(found.slope_terms, weights_);
    if (point_.reach == Reach::met) return settle(found, noise, !task.hessian_antennas.empty());
    return seek_reach(found, noise);
  }

  // Rounding has swamped the pass. Tries double precision, and then powers nearer to those that worked.
  Next escape_rounding() {
    point_.quality.error = infinity;
    if (precision_.is_full() && usable_uplink_.size() > 0 && passes_ <= duals_.most_passes) {
      powers_.uplink = is_last_pass() ? usable_uplink_ : Array(usable_uplink_.sqrt() * powers_.uplink.sqrt());
    } else if (precision_.is_full() || is_last_pass()) {
      return Next::stop;
    }
    precision_.require_full();
    powers_.downlink.resize(0);
    return Next::another_pass;
  }

  // The directions meet the targets. Takes a Newton step on the uplink powers, unless they are close enough.
  Next settle(const Findings& found, const Array& noise, bool has_curvature) {
    const Powers& met = found_powers();
    const double error = point_.quality.error;
    Array factors = (model_.demands_.samples > 0).select(met.system.solve_transposed(noise), 1);
    const double unsettled = std::max((factors - 1).abs().maxCoeff() - rounding_allowance * error,
                                      std::sqrt(2 * std::max(1 - point_.bound_share - error, 0.0)));
    if (has_curvature && (unsettled < hessian_reach || is_last_pass()))
      hessian_ = trace_hessian(found.sums, met.system, outputs_.hessian_antennas, weights_, powers_.downlink,
                               met.downlink);
    const bool is_settled =
        unsettled <= duals_.tolerance.value_or(infinity) || duals_.keeps_start || error > useless_error;
    if (is_last_pass() || (is_settled && !lacks_hessian())) {
      if (outputs_.precoder) model_.finish_precoder(point_, powers_, met, found);
      point_.hessian = std::move(hessian_);
      return Next::stop;
    }
    factors /= std::max(1.0, dot(factors, found.links.normalised_uplink) /
                                 found.links.normalised_uplink.sum() / largest_factor);
    powers_.downlink = met.downlink * factors;
    powers_.uplink *= factors;
    precision_.saw_settling(error);
    return Next::another_pass;
  }

  // The directions cannot meet the targets. Moves towards some that can, or towards the proof that none do.
  Next seek_reach(const Findings& found, const Array& noise) {
    const bool is_inexact = precision_.is_full() && found.error > largest_balancing_error;
    if (is_inexact && !is_last_pass() && search_.retreat(usable_uplink_)) {
      powers_.uplink = usable_uplink_;
    } else {
      const Array factors = search_.step(
          found.links, noise, found.error * epsilon(Precision::full) / epsilon(precision_.current()));
      const double least_amplitude = std::sqrt(found.links.normalised_uplink.sum() * weights_.sum());
      const bool is_too_costly = least_amplitude > duals_.give_up_above.value_or(infinity);
      if (search_.is_over() || is_last_pass() || (point_.quality.sampled && passes_ > 1) || is_too_costly)
        return give_up(found);
      usable_uplink_ = powers_.uplink;
      powers_.uplink *= factors;
      precision_.saw_search(passes_);
    }
    powers_.downlink.resize(0);
    return Next::another_pass;
  }

  // Ends with the closest that these directions come, for a caller who must return something.
  Next give_up(const Findings& found) {
    set_point(found, std::max(search_.backoff(), 1 + 1e-6));
    if (outputs_.precoder && !point_.quality.is_broken())
      model_.finish_precoder(point_, powers_, found_powers(), found);
    if (search_.refutation() && precision_.is_full()) {
      point_.reach = Reach::refuted;
      point_.refutation = *search_.refutation();
    }
    return Next::stop;
  }

  // Finds downlink powers that meet the targets divided by `backoff`, if there are any.
  void set_point(const Findings& found, double backoff) {
    const auto powers = make_pooled<Powers>(powers_);
    point_ = Point();
    point_.weights = weights_;
    point_.quality.precision = precision_.current();
    point_.quality.sampled = sample_.stride > 1;
    point_.slopes = Array::Zero(weights_.size());
    point_.duals = powers;
    point_.reach = Reach::unknown;
    MMatrix system = found.delivered.system(backoff);
    if (!system.is_regular()) return;
    const Array& normalised_uplink = found.links.normalised_uplink;
    powers->downlink = system.solve(normalised_uplink);
    powers->mixing = found.sums.mixing;
    point_.slopes = times(found.slope_terms, powers->downlink).sqrt();
    // Interference that far outweighs the noise magnifies every error.
    point_.quality.error =
        found.error * (1 + times(found.links.interference, powers->downlink).sum() / normalised_uplink.sum());
    point_.bound_share = found.links.bound(powers->downlink) / point_.trace();
    if (outputs_.precoder) point_.residual = found.worst_shortfall(powers->downlink);
    if (backoff > 1) return;
    point_.reach = Reach::met;
    powers->system = std::move(system);
    powers->terms_by_user = transposed(found.slope_terms);
  }

  Sinr& model_;
  const Array& weights_;
  const Outputs& outputs_;
  const DualSearch& duals_;
  Sample sample_;
  PrecisionPolicy precision_;
  Index passes_ = 0;
  Powers powers_;        // for the next pass
  Array usable_uplink_;  // of the last pass that rounding did not swamp, while the targets are not met
  ReachSearch search_;
  Matrix hessian_;
  Point point_;
};

Point Sinr::evaluate_unpriced(const Array& weights, const Pass& pass) {
  return Evaluation(*this, weights, pass).run();
}

}  // namespace cfcore
