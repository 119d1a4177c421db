#include "models/rates/model.hpp"

namespace cfcore {

Array RateModel::mean_streams() const {
  Array streams = Array::Zero(layout_.users());
  for (Index b = 0; b < layout_.bundles(); ++b) {
    for (const Index user : layout_.user_of_stream)
      streams[user] += layout_.is_served(b, user) ? static_cast<double>(layout_.size_of(b)) : 0;
  }
  return streams / static_cast<double>(layout_.first_subcarrier.back());
}

Array RateModel::highest_rates() const {
  const Array streams = mean_streams();
  return (streams > 0).select(streams * std::log1p(layout_.max_sinr), 0);
}

Matrix RateModel::powers(RatePoint& at) { return to_matrix(kernel(at).powers(at.streams)); }

void RateModel::set_powers(RatePoint& at, const Matrix& powers) {
  kernel(at).set_powers(at.streams, powers.data());
}

void RateModel::scale_powers(RatePoint& at, const Array& by_user) {
  Matrix scaled = powers(at);
  scaled.array().colwise() *= pick(by_user, layout_.user_of_stream).derived();
  set_powers(at, scaled);
}

void RateModel::scale_powers(RatePoint& at, double factor) { set_powers(at, powers(at) * factor); }

void RateModel::rescale(RatePoint& at, double factor) { note(kernel(at).rescale(at.streams, factor)); }

void RateModel::take_bundles(RatePoint& at, const RatePoint& from, const Array& is_taken) {
  kernel(at).take_bundles(at.streams, from.streams, is_taken.data());
}

Array RateModel::terms(RatePoint& at) {
  return to_array(kernel(at).terms(at.streams, at.user_weights.data()));
}

double RateModel::note(const RateStep& step) {
  rates_ = to_array(step.rates);
  return step.change;
}

Array RateModel::plan_powers(RatePoint& at, const PowerReach& reach) {
  return to_array(kernel(at).plan_powers(at.streams, at.user_weights.data(), reach));
}

Response RateModel::response(RatePoint& at, const Array& factors, bool with_rates) {
  const Array sums = to_array(kernel(at).response(at.streams, factors.data(), with_rates));
  const auto part = [&](Index number) { return sums.segment(number * layout_.users(), layout_.users()); };
  return {rates_ + part(0), part(1), part(2), part(3)};
}

double RateModel::step_powers(RatePoint& at, const Array& factors, double share) {
  at.user_weights *= factors;
  return note(kernel(at).step_powers(at.streams, at.user_weights.data(), factors.data(), share));
}

void RateModel::step_knees(RatePoint& at, double share) {
  if (has_knees()) kernel(at).step_knees(at.streams, share);
}

double RateModel::knee_slack(RatePoint& at) {
  return has_knees() ? kernel(at).knee_slack(at.streams, at.user_weights.data()) : 0;
}

Reals RateModel::rate_shares(RatePoint& at) {
  if (!has_knees()) return {};
  Table of_streams = kernel(at).rate_shares(at.streams);
  const Index subcarriers = layout_.first_subcarrier.back(), rows = layout_.first_row.back();
  Reals shares(subcarriers * rows);
  for (Index j = 0; j < layout_.streams(); ++j) {
    for (Index q = 0; q < subcarriers; ++q) shares[q * rows + layout_.column_of(j)] = of_streams(j, q);
  }
  return shares;
}

// The receivers that follow a trimming raise the SINRs again.
bool RateModel::trim_powers(RatePoint& at) {
  constexpr int most_trimming_passes = 20;
  int passes = 0;
  for (; has_knees() && passes < most_trimming_passes && kernel(at).trim_powers(at.streams); ++passes)
    update_receivers(at);
  return passes > 0;
}

Array RateModel::scaled_rates(RatePoint& at, double factor) {
  return factor == 1 ? rates_ : to_array(kernel(at).scaled_rates(at.streams, factor));
}

Array RateModel::mean_gains(RatePoint& at) {
  const Array streams = mean_streams();
  return (streams > 0).select(to_array(kernel(at).gains(at.streams)) / streams, 0);
}

}  // namespace cfcore
