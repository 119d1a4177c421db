#include "cost/law.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cfcore {
namespace {

// Of Newton's method for one antenna's response: a relative change that is taken as linear, and one after
// which only its square is left.
constexpr double linear_change = 0.1, last_change = 3e-5;
constexpr double budget_accuracy = 1e-7;  // of a budget's norm in the bound, where any multiplier is safe

// f = sum(t). It is the default, and needs no call of pow.
class SquareRootLaw final : public AmplifierLaw {
 public:
  SquareRootLaw(Index antennas, double unit) {
    thresholds_ = Array::Ones(antennas);
    watts_per_unit_ = unit;
  }

  double value(const Array& amplitudes) const override { return amplitudes.sum(); }
  Array marginal(const Array&) const override { return thresholds_; }
  Array curvature(const Array& from, const Array&) const override { return Array::Zero(from.size()); }
  Array over_marginal(const Array& values, const Array&) const override { return values; }
  Array response(const Array& pull, const Array& stiffness) const override {
    return (pull - 1).max(0.0) / stiffness;
  }

  std::optional<double> minimum(const Array& slopes, double bound) const override {
    return bound / slopes.maxCoeff();
  }

  double conjugate(const Array& pull, const Limits& limits, Array& amplitudes) const override {
    const Array gains = (pull - 1).max(0.0);
    limits.fill(gains, amplitudes);
    return dot(gains, amplitudes);
  }
};

// The same as std::pow, which takes far longer over the powers that the usual exponents of 0.75 and 1 need.
double raised(double base, double power) {
  if (power == 1) return base;
  if (power == 2) return base * base;
  return power == 0.5 ? std::sqrt(base) : std::pow(base, power);
}

// One antenna's term, whose marginal cost is scale * t^rise. The rise is 2 * exponent - 1.
struct Term {
  double marginal(double amplitude) const { return scale * raised(amplitude, rise); }
  double value(double amplitude) const { return marginal(amplitude) * amplitude / (1 + rise); }

  // The amplitude at which the marginal cost is the pull, or `most` if that is lower.
  double free_response(double pull, double most) const {
    if (rise == 0) return pull > scale ? most : 0;
    return std::min(raised(pull / scale, 1 / rise), most);
  }

  // The root of marginal(t) + stiffness * t = pull, or `most` if that is lower. `most` is no more than the
  // free response, and the stiffness is positive.
  Yield response(double pull, double stiffness, double most, double guess) const {
    const double highest = std::min(most, (rise == 0 ? pull - scale : pull) / stiffness);
    if (!(highest > 0)) return {0, 0};
    double amplitude = guess > 0 && rise > 0 ? std::min(guess, highest) : highest;
    // Newton's method on the logarithms, where the function is convex and so the method is safe.
    for (int step = 0;; ++step) {
      const double own = marginal(amplitude), added = stiffness * amplitude, rate = rise * own + added;
      const double change = (pull - own - added) / rate, fall = amplitude * amplitude / rate;
      if (change >= 0 && amplitude == most) return {most, 0};
      amplitude *=
          std::abs(change) < linear_change ? 1 + change : raised(pull / (own + added), (own + added) / rate);
      amplitude = std::min(amplitude, highest);
      if (!(std::abs(change) > last_change + 1e-15 * pull / rate) || step == 100) return {amplitude, fall};
    }
  }

  double scale, rise;
};

// Any exponents, which may differ between the antennas.
class PowerLaw final : public AmplifierLaw {
 public:
  // The cheapest antennas get a scale of 1, which keeps the slopes and the weights near 1.
  PowerLaw(const Array& prices, const Array& exponents, double unit) {
    lowest_exponent_ = exponents.minCoeff();
    highest_exponent_ = exponents.maxCoeff();
    const Array log_watts = (2 * exponents * prices).log() + 2 * std::log(unit) * exponents;
    const double cheapest = log_watts.minCoeff();
    watts_per_unit_ = std::exp(cheapest);
    const Array scales = (log_watts - cheapest).exp();
    has_one_price_ = scales.maxCoeff() == 1;
    slope_units_ = ((log_watts - cheapest) / (2 * exponents)).exp();
    terms_.reserve(exponents.size());
    for (Index n = 0; n < exponents.size(); ++n) terms_.push_back({scales[n], 2 * exponents[n] - 1});
    thresholds_ = marginal(Array::Zero(exponents.size()));
  }

  double value(const Array& amplitudes) const override {
    return for_each_term([&](const Term& term, Index n) { return term.value(amplitudes[n]); }).sum();
  }

  Array marginal(const Array& amplitudes) const override {
    return for_each_term(
        [&](const Term& term, Index n) { return term.marginal(std::max(amplitudes[n], negligible)); });
  }

  Array curvature(const Array& from, const Array& to) const override {
    return for_each_term([&](const Term& term, Index n) {
      const double start = std::max(from[n], negligible), end = std::max(to[n], negligible);
      if (std::abs(end - start) < 1e-3 * start) return term.rise * term.marginal(start) / start;
      return (term.marginal(end) - term.marginal(start)) / (end - start);
    });
  }

  Array over_marginal(const Array& values, const Array& amplitudes) const override {
    return values / marginal(amplitudes);
  }

  Array response(const Array& pull, const Array& stiffness) const override {
    return for_each_term([&](const Term& term, Index n) {
      if (pull[n] <= thresholds_[n]) return 0.0;
      return term.response(pull[n], stiffness[n], term.free_response(pull[n], infinity), 0).amplitude;
    });
  }

  // With one exponent, Hölder's inequality gives it.
  std::optional<double> minimum(const Array& slopes, double bound) const override {
    if (lowest_exponent_ < highest_exponent_) return std::nullopt;
    const Array own = slopes / slope_units_;
    const double rise = terms_[0].rise, steepest = own.maxCoeff();
    double sum = 0;
    for (const double slope : own) sum += slope / steepest * raised(slope / steepest, 1 / rise);
    return Term{1, rise}.value(bound / steepest) / raised(sum, rise);
  }

  // A budget enters through its multiplier. Any multiplier gives an upper bound, so rounding in it is safe.
  double conjugate(const Array& pull, const Limits& limits, Array& amplitudes) const override {
    const Array ceilings = limits.ceilings();
    Array guess = std::exchange(amplitudes, for_each_term([&](const Term& term, Index n) {
                                  return term.free_response(pull[n], ceilings[n]);
                                }));
    double slack = 0;
    const Array free = limits.budgets.empty() ? Array() : amplitudes;
    for (const Budget& budget : limits.budgets) {
      if (budget.squared_norm(free) <= budget.limit * budget.limit) continue;
      double surplus = 0;
      for (Index n = budget.first; n < budget.first + budget.size; ++n)
        surplus += pull[n] * guess[n] - guess[n] * terms_[n].marginal(guess[n]);
      const double start = surplus > 0 ? surplus / budget.squared_norm(guess) : infinity;
      const double multiplier =
          budget.hold(amplitudes, pull, start, budget_accuracy, [&](Index n, double stiffness) {
            const Yield yield = terms_[n].response(pull[n], stiffness, free[n], guess[n]);
            guess[n] = yield.amplitude;
            return yield;
          });
      slack += multiplier * (budget.limit * budget.limit - budget.squared_norm(amplitudes)) / 2;
    }
    return dot(pull, amplitudes) - value(amplitudes) + slack;
  }

 private:
  // Steps take the marginal cost as constant below this amplitude. Near an exponent of 0.5 the optimal
  // amplitude of a useless antenna would underflow, and this lets it be zero. The certificate stays exact.
  static constexpr double negligible = 1e-15;

  template <class Function>
  Array for_each_term(Function function) const {
    Array values(length(terms_));
    for (Index n = 0; n < values.size(); ++n) values[n] = function(terms_[n], n);
    return values;
  }

  Vector<Term> terms_;
  Array slope_units_;  // dividing a slope by this gives that of the same term with a scale of 1
};

}  // namespace

std::shared_ptr<const AmplifierLaw> square_root_law(Index antennas, double unit) {
  return make_pooled<SquareRootLaw>(antennas, unit);
}

std::shared_ptr<const AmplifierLaw> power_law(const Array& prices, const Array& exponents, double unit) {
  return make_pooled<PowerLaw>(prices, exponents, unit);
}

}  // namespace cfcore
