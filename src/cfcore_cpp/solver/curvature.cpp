#include "solver/curvature.hpp"

#include <algorithm>
#include <utility>

#include "linalg/dense.hpp"

namespace cfcore {
namespace {

// An antenna may come on if its slope is within this share of its threshold, plus the distance, plus so many
// times the excess over the limits: holding antennas back can raise the others' slopes many times over.
constexpr double least_slope_margin = 0.02, margin_per_excess = 20;
constexpr Index least_admitted = 32;  // antennas that may join the working set at once, beyond half its size
constexpr double largest_slope_ratio = 2;  // by which one step rescales the Hessian
// A BFGS update needs a change of the slopes this far above rounding, and about as large as expected.
constexpr double clear_noises = 300, least_agreement = 0.2;

}  // namespace

Indices working_set(const Array& weights, const Iterate& near, const AmplifierLaw& law) {
  const double margin =
      std::min(least_slope_margin + near.distance() + margin_per_excess * near.certificate.excess, 1.0);
  const Array& thresholds = law.thresholds();
  const auto is_steep = [&](Index n) { return near.slopes[n] > (1 - margin) * thresholds[n]; };
  const auto is_waiting = [&](Index n) { return weights[n] == 0 && is_steep(n); };
  Indices set = indices_where(weights.size(), [&](Index n) {
    const bool is_on = weights[n] > 0, may_come_on = is_steep(n);
    return is_on | may_come_on;
  });
  // The set grows by steps, so that it stays near the size of the answer however many antennas there are.
  const Index on = count_positive(weights), admitted = least_admitted + on / 2;
  if (length(set) <= on + admitted) return set;
  Indices waiting = indices_where(weights.size(), is_waiting);
  sort_descending(waiting, near.slopes / thresholds);
  set = positive_entries(weights);
  set.insert(set.end(), waiting.begin(), waiting.begin() + admitted);
  std::sort(set.begin(), set.end());
  return set;
}

Curvature::Curvature(Iterate& measured)
    : antennas_(measured.hessian_antennas),
      hessian_(std::move(measured.hessian)),
      precision_(measured.quality.precision),
      roughness_(measured.quality.hessian_error) {}

// The matrix over the antennas that are on, and then its drift.
Reals Curvature::save(const Iterate& at) const {
  const Indices on = positive_entries(pick(at.weights, antennas_));
  const double scale = at.weights.sum();
  Reals saved;
  saved.reserve(on.size() * on.size() + 1);
  for (const Index j : on) {
    for (const Index i : on) saved.push_back(hessian_(i, j) * scale);
  }
  saved.push_back(drift_);
  return saved;
}

bool Curvature::is_worth_restoring(const Reals& saved, const Array& weights) {
  const Index on = count_positive(weights);
  return length(saved) == on * on + 1 && saved.back() >= 0 && saved.back() < largest_drift &&
         to_array(saved).allFinite();
}

Curvature::Curvature(const Reals& saved, const Iterate& at)
    : antennas_(positive_entries(at.weights)),
      hessian_(Eigen::Map<const Eigen::MatrixXd>(saved.data(), length(antennas_), length(antennas_)) /
               at.weights.sum()),
      precision_(Precision::single),
      drift_(saved.back() + at.distance()) {}

void Curvature::follow(const Iterate& from, Iterate& to) {
  if (to.hessian.size() > 0) {
    *this = Curvature(to);
    return;
  }
  drift_ = drift_after(from, to.weights);
  const Index size = length(antennas_);
  Array move(size), change(size), growth(size);
  for (Index p = 0; p < size; ++p) {
    const Index n = antennas_[p];
    // An antenna alone has a curvature that goes with the cube of its slope.
    const double ratio = std::clamp(to.slopes[n] / std::max(from.slopes[n], 1e-300), 1 / largest_slope_ratio,
                                    largest_slope_ratio);
    growth[p] = ratio * std::sqrt(ratio);
    move[p] = to.weights[n] - from.weights[n];
    change[p] = (from.slopes[n] - to.slopes[n]) * (from.slopes[n] + to.slopes[n]) * growth[p];
  }
  hessian_ = scaled(std::move(hessian_), growth);
  const Array predicted = times(hessian_, move);
  const double seen = dot(move, change), expected = dot(move, predicted);
  const bool clear = change.abs().maxCoeff() > clear_noises * (from.quality.noise() + to.quality.noise());
  if (clear && seen > least_agreement * expected && expected > least_agreement * seen) {
    Matrix left(move.size(), 2), right(move.size(), 2);
    left.col(0) = change, right.col(0) = change / seen;
    left.col(1) = predicted, right.col(1) = predicted / -expected;
    add_outer(hessian_, 1, left, right);
  }
}

bool Curvature::misses_an_antenna(const Iterate& at, const AmplifierLaw& law) const {
  Index steep = (at.slopes > law.thresholds()).count();
  for (const Index antenna : antennas_) steep -= at.slopes[antenna] > law.thresholds()[antenna];
  return steep > 0;
}

// H_nn / g_n is about 2 h_n^H A^-1 h_n, so this is the relative change that one antenna makes to A.
double Curvature::drift_after(const Iterate& from, const Array& weights) const {
  double most = 0;
  for (Index p = 0; p < length(antennas_); ++p) {
    const Index n = antennas_[p];
    const double move = std::abs(weights[n] - from.weights[n]);
    most = std::max(most, move * hessian_(p, p) / std::max(from.slopes[n] * from.slopes[n], 1.0));
  }
  return drift_ + most;
}

}  // namespace cfcore
