#include "solver/steps.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/ball_qp.hpp"
#include "linalg/box_qp.hpp"

namespace cfcore {
namespace {

// Of a free step.
constexpr double least_slope = 0.05;   // that its variables are scaled with
constexpr double armijo_share = 1e-4;  // of the descent, that it must realise
// Of a limited step.
constexpr double binding_share = 0.9;     // of a budget's watts, from which its multiplier is guessed
constexpr double rounding_damping = 10;   // the least damping, in roundings of the Hessian
constexpr double least_kept_share = 0.1;  // of an amplitude whose marginal cost falls with it
constexpr double qp_accuracy = 1e-2, far_distance = 0.3;  // of the squared distance, taken as at most this
constexpr double allowed_model_error = 0.25;              // in squares, over those of the planned change
constexpr double least_allowed_overshoot = 0.1;           // of a limit

Array with_entries(Array all, const Indices& antennas, const Array& values) {
  put(all, antennas, values);
  return all;
}

// For each budget that nearly binds, the multiplier that explains the slopes' surplus over the marginal
// costs.
Array guess_multipliers(const Limits& limits, const Array& amplitudes, const Array& surplus) {
  Array multipliers = Array::Zero(length(limits.budgets));
  for (Index b = 0; b < multipliers.size(); ++b) {
    const Budget& budget = limits.budgets[b];
    const double squares = budget.squared_norm(amplitudes);
    if (squares > binding_share * budget.limit * budget.limit)
      multipliers[b] = std::max((budget.of(amplitudes) * budget.of(surplus)).sum() / squares, 0.0);
  }
  return multipliers;
}

// The amplitude that each of the antennas would take if it moved alone. `response` is their M, as below.
Array lone_amplitudes(const Iterate& at, const Cost& cost, const Indices& antennas, const Matrix& response,
                      const Array& multipliers) {
  Array stiffness = with_entries(Array::Ones(at.weights.size()), antennas, diagonal(response).max(1e-200));
  const Array pull = at.slopes + stiffness * at.amplitudes();
  for (Index b = 0; b < multipliers.size(); ++b)
    stiffness.segment(cost.limits.budgets[b].first, cost.limits.budgets[b].size) += multipliers[b];
  const Array free = cost.law->response(pull, stiffness);
  return cost.limits.any() ? free.min(cost.limits.antenna.derived()) : free;
}

}  // namespace

// M = S^-1 (2 H^-1 - X S^-2)^-1 S^-1, in a form that needs no inverse of H, and no work for a weight of zero.
Matrix amplitude_curvature(Matrix hessian, const Array& weights, const Array& slopes, double damping,
                           Interrupt& interrupt) {
  const Indices on = positive_entries(weights);
  Matrix half = std::move(hessian);
  half /= 2;
  for (; damping < 1; damping *= 10) {
    const Array reach = pick(((1 - damping) * weights).sqrt() / slopes, on);
    Matrix rest = -scaled(submatrix(half, on), reach), rows(half.rows(), length(on));
    for (Index j = 0; j < length(on); ++j) {
      rest(j, j) += 1;
      rows.col(j) = half.col(on[j]) * reach[j];
    }
    if (add_inverse_congruence(half, rest, rows, interrupt)) break;
  }
  return scaled(std::move(half), slopes.inverse());
}

// Minimises F = sum(x) + trace. An antenna alone has a slope of the form a / (b + x), so Newton's method
// on 1 / s = 1 is exact for it, and reaches much further than on the gradient 1 - s^2.
FreeStep::FreeStep(const Iterate& at, const Curvature& curvature, Interrupt& interrupt)
    : at_(at), antennas_(curvature.antennas()) {
  const Index size = length(antennas_);
  // The matrix stays as it is, and the variables are scaled.
  Array aim(size), lower(size), upper(size);
  const auto slope_at = [&](Index p) { return std::max(at.slopes[antennas_[p]], least_slope); };
  const auto gradient_at = [&](Index p) { return 1 - at.slopes[antennas_[p]] * at.slopes[antennas_[p]]; };
  for (Index p = 0; p < size; ++p) {
    const double weight = at.weights[antennas_[p]], slope = slope_at(p), root = std::sqrt(slope);
    aim[p] = 2 * (1 - slope) * root;
    lower[p] = -weight / (slope * root);
    const bool may_rise = (weight > 0) | (slope > 1);
    upper[p] = select(may_rise, infinity, 0);
  }
  move_ = solve_box_qp(curvature.hessian(), aim, lower, upper, curvature.rounding(), interrupt);
  for (Index p = 0; p < size; ++p) {
    const bool stays_on = move_[p] > lower[p];
    move_[p] = select(stays_on, move_[p] * slope_at(p) * std::sqrt(slope_at(p)), -at.weights[antennas_[p]]);
    descent_ += gradient_at(p) * move_[p];
  }
  if (!(descent_ < 0)) {
    for (Index p = 0; p < size; ++p) aim[p] = gradient_at(p);
    move_ = solve_box_qp(curvature.hessian(), aim, -pick(at.weights, antennas_), upper, curvature.rounding(),
                         interrupt);
    descent_ = dot(aim, move_);
  }
}

Array FreeStep::weights(double share) const {
  return with_entries(at_.weights, antennas_, (pick(at_.weights, antennas_) + share * move_).max(0.0));
}

bool FreeStep::accepts(const Iterate& trial, double share) const {
  const double before = at_.weights.sum() + at_.trace();
  const double rounding = (at_.quality.error + trial.quality.error + 1e-15) * before;
  return trial.weights.sum() + trial.trace() <= before + armijo_share * share * descent_ + rounding;
}

// In the amplitudes, the antennas' limits are a box and the budgets are balls.
LimitedStep::LimitedStep(const Iterate& at, const Curvature& curvature, const Cost& cost, double damping,
                         Interrupt& interrupt)
    : at_(at), antennas_(curvature.antennas()) {
  const Matrix& hessian = curvature.hessian();
  const Limits& limits = cost.limits;
  const Array weights = pick(at.weights, antennas_);
  slopes_ = pick(at.slopes, antennas_).max(1e-30);
  amplitudes_ = weights * slopes_;
  const Array none = Array::Constant(weights.size(), infinity);
  const Array room = limits.any() ? pick(limits.antenna, antennas_) - amplitudes_ : none;
  ceilings_ = limits.any() ? pick(limits.ceilings(), antennas_) : none;
  damping = std::max({damping, curvature.drift(), rounding_damping * curvature.rounding()});
  Matrix response = amplitude_curvature(hessian, weights, slopes_, damping, interrupt);

  const Array all_amplitudes = at.amplitudes(), all_surplus = at.slopes - cost.law->marginal(all_amplitudes);
  const Array surplus = pick(all_surplus, antennas_);
  const Array multipliers = guess_multipliers(limits, all_amplitudes, all_surplus);
  // A law's curvature changes fast near zero, so it is taken over the step that each antenna would make
  // alone.
  const Array lone = lone_amplitudes(at, cost, antennas_, response, multipliers);
  const Array rate = pick(cost.law->curvature(all_amplitudes, lone), antennas_);
  for (Index p = 0; p < weights.size(); ++p) response(p, p) += rate[p];
  const Array lowest = (rate > 0).select(pick(lone, antennas_).min(least_kept_share * amplitudes_), 0);
  const Array least = lowest - amplitudes_;
  Vector<Ball> balls = limits.balls_over(antennas_, all_amplitudes, multipliers);
  const double accuracy = std::max(1e-13, qp_accuracy * std::pow(std::min(at.distance(), far_distance), 2));
  move_ = solve_ball_qp(response, -surplus, least, room, amplitudes_, balls, accuracy, curvature.rounding(),
                        interrupt);
  const Array predicted = slopes_ - times(response, move_) + rate * move_;
  // At the optimum a slope is the marginal cost and its budget's share, unless its own limit holds the
  // antenna back.
  Array marginal = (slopes_ - surplus + rate * move_).max(pick(cost.law->thresholds(), antennas_).derived());
  for (const Ball& ball : balls) {
    for (const Index p : ball.variables) marginal[p] += ball.multiplier * (amplitudes_[p] + move_[p]);
  }
  aimed_change_ = (move_ >= room).select(predicted.max(marginal.derived()), marginal) - slopes_;
  modelled_change_ = -times(hessian, (move_ - weights * aimed_change_) / slopes_) / (2 * slopes_);
}

Array LimitedStep::weights(double share) const {
  const Array along = (amplitudes_ + share * move_) / (slopes_ + share * aimed_change_);
  return with_entries(at_.weights, antennas_, along.max(0.0));
}

// Penalty functions stall near the edge of feasibility. Ask instead that the model came true.
bool LimitedStep::accepts(const Iterate& trial, double share) const {
  const double allowed_overshoot = std::max(least_allowed_overshoot, at_.certificate.excess / 2);
  const Array error = pick(trial.slopes, antennas_) - slopes_ - share * modelled_change_;
  const Array size = amplitudes_.max(amplitudes_ + share * move_).max(1e-300) / slopes_;
  const double planned = share * share * (size * modelled_change_.square() + move_.square() / size).sum();
  return (size * error.square()).sum() < allowed_model_error * planned &&
         (pick(trial.weights, antennas_) * error / ceilings_).maxCoeff() < allowed_overshoot;
}

}  // namespace cfcore
