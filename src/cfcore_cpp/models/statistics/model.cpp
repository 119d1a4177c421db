#include "models/statistics/model.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

// The relative accuracy to which the equations are solved. Where a pass over a channel would take single
// precision, they are solved only roughly.
constexpr double exact_accuracy = 1e-13, rough_accuracy = 1e-4;
constexpr double allowed_share = 1e-4;  // of the worst error that a pass may have in its slopes
// The arithmetic of solving them, in passes of zero forcing over one subcarrier, for each antenna of an AP.
constexpr double effort_per_antenna = 3;

double effort_of(const Problem& problem) {
  const Indices counts = antenna_counts(problem);
  return effort_per_antenna * static_cast<double>(*std::max_element(counts.begin(), counts.end()));
}

}  // namespace

StatisticsModel::StatisticsModel(const Problem& problem, const Statistics& statistics, double tol,
                                 Interrupt& interrupt)
    : Model(Units(problem, all_indices(problem.antennas), Banding::same_count), effort_of(problem), {}, 1,
            interrupt),
      statistics_(statistics),
      exact_accuracy_(std::min(exact_accuracy, allowed_share * tol)),
      ap_of_(ap_of_each_antenna(problem)) {
  // What the amplifier law takes for a negligible amplitude is relative to this unit. The first pass goes on
  // from this solution, so it costs little.
  const double conventional_watts =
      solve_equations(Array::Ones(problem.antennas), {}, rough_accuracy).trace();
  if (std::isnormal(conventional_watts))
    units_.magnitude = std::sqrt(conventional_watts * statistics.antennas_per_weight);
}

bool StatisticsModel::can_serve(const Indices& antennas) const {
  Indices aps;
  for (const Index antenna : antennas) {
    if (aps.empty() || aps.back() != ap_of_[antenna]) aps.push_back(ap_of_[antenna]);
  }
  // Mostly each user alone has more usable antennas than there are users, which settles it.
  for (const Statistics::Term& term : statistics_.terms) {
    for (Index user = 0; user < term.users; ++user) {
      Index usable = 0;
      for (const Index ap : aps) usable += term.ranks[user * (ap_of_.back() + 1) + ap];
      if (usable <= term.users) return statistics_.has_enough_antennas(aps);
    }
  }
  return true;
}

Point StatisticsModel::evaluate_unpriced(const Array& weights, const Pass& pass) {
  const Accuracy& accuracy = pass.accuracy;
  const double allowed = accuracy.slope_error.value_or(accuracy.precision == Precision::full ? 0 : 1);
  Point point = solve_equations(weights, pass.outputs.hessian_antennas,
                                std::clamp(allowed_share * allowed, exact_accuracy_, rough_accuracy));
  // The equations give every slope, but the solver takes one that is not zero to mean an allowed antenna.
  const Array wanted = pick(point.slopes, pass.outputs.antennas);
  point.slopes.setZero();
  put(point.slopes, pass.outputs.antennas, wanted);
  point.quality.precision = accuracy.precision;
  point.residual = 0;  // there is no precoder that could miss its targets
  return point;
}

Point StatisticsModel::solve_equations(const Array& weights, const Indices& hessian_antennas,
                                       double accuracy) const {
  const Vector<std::int64_t> chosen(hessian_antennas.begin(), hessian_antennas.end());
  const Index count = length(chosen);
  const double scale = 1 / (units_.magnitude * units_.magnitude);
  Point point;
  point.weights = weights;
  point.slopes = Array::Zero(weights.size());
  Array squared_slopes(weights.size()), sum = point.slopes;
  double worst_error = epsilon(Precision::full);
  for (const Statistics::Term& term : statistics_.terms) {
    interrupt().check();
    Matrix hessian(count, count);
    double error = 0;
    const double trace =
        statistics_.equations(term.arrays.data(), term.shapes.data(), weights.data(), accuracy, chosen.data(),
                              count, squared_slopes.data(), hessian.data(), &error);
    if (!(trace > 0 && trace < infinity)) return point;
    // T falls by half when x doubles, so it equals sum(x g). That checks the slopes.
    worst_error = std::max({worst_error, error, std::abs(dot(weights, squared_slopes) / trace - 1)});
    sum += scale * squared_slopes;
    hessian *= scale;
    if (point.hessian.size() > 0) hessian += point.hessian;
    point.hessian = std::move(hessian);
  }
  point.slopes = sum.sqrt();
  point.quality.error = worst_error;
  return point;
}

}  // namespace cfcore
