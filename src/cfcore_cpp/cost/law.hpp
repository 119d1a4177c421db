// What the amplifiers draw: a convex function f(t) of the antennas' amplitudes, the sum of the terms
// f_n(t_n) = c_n t_n^(2 e_n). See "Other amplifiers and limits" in docs/how-it-works/certificates.md.
#pragma once

#include <memory>
#include <optional>

#include "cost/limits.hpp"

namespace cfcore {

class AmplifierLaw {
  static constexpr double least_smooth_exponent = 0.525;

 public:
  virtual ~AmplifierLaw() = default;

  virtual double value(const Array& amplitudes) const = 0;
  // The derivative f' of each term.
  virtual Array marginal(const Array& amplitudes) const = 0;
  // The mean second derivative of each term between two amplitudes.
  virtual Array curvature(const Array& from, const Array& to) const = 0;
  // values / f'(t)
  virtual Array over_marginal(const Array& values, const Array& amplitudes) const = 0;
  // The weights with which amplitudes like these would be optimal.
  Array weights_for(const Array& amplitudes) const { return over_marginal(amplitudes, amplitudes); }
  // The amplitudes at which f'(t) + stiffness * t = pull, or zero where the pull is below the threshold.
  virtual Array response(const Array& pull, const Array& stiffness) const = 0;

  // The least f(t) with sum(slopes * t) >= bound and no limits, if that has a closed form.
  virtual std::optional<double> minimum(const Array& slopes, double bound) const = 0;
  // The most that sum(pull * t) - f(t) can be within the limits. `amplitudes` goes from a guess to that t.
  virtual double conjugate(const Array& pull, const Limits& limits, Array& amplitudes) const = 0;

  // The slope below which each antenna is off, or as good as off.
  const Array& thresholds() const { return thresholds_; }
  // Whether every amplifier draws the square root of its output power, at one price. All marginal costs are
  // then 1.
  bool is_square_root() const { return highest_exponent_ == 0.5 && has_one_price_; }
  // Whether every marginal cost rises so clearly that the fixed point converges fast.
  bool is_smooth() const { return lowest_exponent_ > least_smooth_exponent; }
  // The watts for one unit of f.
  double watts_per_unit() const { return watts_per_unit_; }

 protected:
  Array thresholds_;
  double lowest_exponent_ = 0.5, highest_exponent_ = 0.5, watts_per_unit_ = 1;
  bool has_one_price_ = true;
};

// Every antenna draws unit * t watts.
std::shared_ptr<const AmplifierLaw> square_root_law(Index antennas, double unit);
// Antenna n draws prices[n] * (unit * t)^(2 * exponents[n]) watts, for exponents from 0.5 to 1.
std::shared_ptr<const AmplifierLaw> power_law(const Array& prices, const Array& exponents, double unit);

}  // namespace cfcore
