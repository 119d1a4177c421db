#include "solver/antenna_switches.hpp"

#include <algorithm>

namespace cfcore {
namespace {

// From this pass on, an antenna goes off if it is weak for every user, and its slope is below `fading_slope`.
constexpr Index first_dropping_pass = 4;
constexpr double weak_amplitude_share = 0.05, fading_slope = 0.97;
// Of the largest weight: for a trial, and for an antenna whose slope on trial passes `returning_slope`.
constexpr double trial_share = 1e-12, share_on_return = 0.02, returning_slope = 1.03;
constexpr double weakness_after_return = 0.1;  // lest it go off and on for ever
// Trials come this many passes apart, and more rarely later. They come sooner at a gap below
// `last_trial_tols`, where one can be the last, and once limits have raised a price by `markup_for_trial`.
constexpr Index trial_period = 20, least_trial_period = 3;
constexpr double last_trial_tols = 10, markup_for_trial = 2;

}  // namespace

AntennaSwitches::AntennaSwitches(const Array& allowed, Array& weights)
    : allowed_(allowed),
      on_trial_(add_trial_weights(allowed, weights)),
      weak_shares_(Array::Constant(allowed.size(), weak_amplitude_share)) {}

Array AntennaSwitches::add_trial_weights(const Array& allowed, Array& weights) {
  const Array added = (allowed > 0 && weights == 0).cast<double>() * (trial_share * weights.maxCoeff());
  weights += added;
  return added;
}

bool AntennaSwitches::are_settled(const Array& weights) const {
  return (on_trial_ == 0).all() && (has_tried_ || !is_any_off(weights));
}

void AntennaSwitches::amend(Array& weights, const Array& slopes, const Matrix& power, double gap_in_tols) {
  ++passes_;
  if ((on_trial_ > 0).any()) {
    const auto returns = on_trial_ > 0 && slopes > returning_slope;
    weights = returns.select(on_trial_ * (share_on_return / trial_share), (on_trial_ > 0).select(0, weights));
    weak_shares_ = returns.select(weakness_after_return * weak_shares_, weak_shares_);
    if (returns.any()) has_tried_ = false;
    on_trial_.setZero();
    last_trial_ = passes_;
    return;
  }
  if (passes_ >= first_dropping_pass) {
    Array needed = Array::Zero(weights.size());  // its largest share of a user's strongest antenna's power
    for (Index user = 0; user < power.cols(); ++user)
      needed = needed.max(power.col(user).array() / std::max(power.col(user).maxCoeff(), 1e-300));
    weights = (needed < weak_shares_.square() && slopes < fading_slope).select(0, weights);
  }
  const bool is_last_due = !has_tried_ && gap_in_tols <= last_trial_tols;
  const double markup = slopes.maxCoeff();
  const bool are_limits_tighter = markup > markup_for_trial * tried_markup_;
  const Index period =
      is_last_due || are_limits_tighter ? least_trial_period : std::max(trial_period, last_trial_ / 2);
  if (passes_ + 1 < last_trial_ + period || !is_any_off(weights)) return;
  on_trial_ = add_trial_weights(allowed_, weights);
  has_tried_ = gap_in_tols <= last_trial_tols;
  tried_markup_ = std::max(markup, 1.0);
}

}  // namespace cfcore
