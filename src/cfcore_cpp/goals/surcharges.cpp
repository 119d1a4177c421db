#include "goals/surcharges.hpp"

#include "linalg/dense.hpp"

namespace cfcore {

Array surcharges(RateModel& model, const RateGoal& goal, RatePoint& at, const Array& limit_prices) {
  constexpr double stiffness = 0.5;  // the surcharge at twice a limit, over what a watt is worth
  constexpr double largest_discount = 0.9;
  const Matrix power = model.antenna_power(at);
  const Array excess = goal.limits.load(row_sums(power).sqrt()).square() - 1,
              worth = worth_of_power(model, at);
  Array charges = Array::Zero(power.cols());
  for (Index user = 0; user < power.cols(); ++user) {
    const auto own = power.col(user).array();
    const double watts = own.sum();
    if (watts > 0 && worth[user] > 0)
      charges[user] =
          (own * (stiffness * worth[user] / watts * excess).max(-largest_discount * limit_prices)).sum() /
          watts;
  }
  return charges;
}

Array power_ceilings(RateModel& model, const RateGoal& goal, RatePoint& at) {
  constexpr double overload = 4;
  const Matrix powers = model.powers(at);
  model.set_powers(at, Matrix::Ones(powers.rows(), powers.cols()));
  const Matrix per_watt = model.antenna_power(at);
  model.set_powers(at, powers);
  Array ceilings = model.mean_streams();
  for (Index user = 0; user < ceilings.size(); ++user) {
    const double load = goal.limits.load(per_watt.col(user).array().sqrt()).maxCoeff();
    ceilings[user] *= load > 0 ? overload / (load * load) : 0;
  }
  return ceilings;
}

}  // namespace cfcore
