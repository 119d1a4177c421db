#include "models/rates/hardened.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"

namespace cfcore {
namespace {

// A user without power keeps this uplink SINR, which gives them a direction and hardly turns the others'. It
// must stay well above the rounding of a pass.
constexpr double single_probe_sinr = 1e-3, full_probe_sinr = 1e-7;
constexpr double starting_snr = 10;  // of a typical user, where no limit sets the power

StreamLayout one_bundle(const Model& model) {
  const Array lone = model.lone_uplink_powers(Array::Ones(model.antennas()));
  const Indices each = all_indices(lone.size() + 1);
  StreamLayout layout{each, each, {0, 1}, all_indices(lone.size()), {}, infinity};
  for (const double power : lone) layout.served.push_back(power > 0);
  return layout;
}

Array squared_norms(const Beams& beams) { return beams.power.colwise().sum().transpose().array(); }

// Of a watt on each user's direction.
Array prices_of(const Beams& beams, const Array& weights, Index users) {
  Array prices = Array::Zero(users);
  if (beams.is_usable()) put(prices, beams.users, beams.uplink_noise(weights) / squared_norms(beams));
  return prices;
}

}  // namespace

HardenedRates::HardenedRates(Model& model)
    : RateModel(one_bundle(model), model.antennas()),
      model_(model),
      kernel_(kernels().power_kernel(model.context(), layout())) {}

Array HardenedRates::lone_gains(const Array& weights) {
  const Array lone = model_.lone_uplink_powers(weights);
  return (lone > 0).select(lone.inverse(), 0);
}

void HardenedRates::find_beams(RatePoint& at, const Uplink& uplink, double accuracy) {
  Beams beams = model_.beams(uplink, at.precision);
  PrecisionPolicy policy(at.precision);
  policy.saw_directions(beams.error, accuracy, 0);
  if (policy.current() != std::exchange(at.precision, policy.current()))
    beams = model_.beams(uplink, at.precision);
  at.beams = make_pooled<Beams>(std::move(beams));
}

// Equal uplink powers favour strong users, as the optimum does. The downlink gets the uplink's SINRs.
bool HardenedRates::start(RatePoint& at, const RateStart& from, double trace) {
  const Array lone = model_.lone_uplink_powers(at.weights), heard = pick(lone, positive_entries(lone));
  Uplink uplink{
      at.weights,
      (lone > 0).cast<double>() *
          (starting_snr * std::exp(heard.log().sum() / std::max(1.0, static_cast<double>(heard.size())))),
      {}};
  if (from.uplink_powers.size() > 0) {
    const double scale = from.weights.maxCoeff() / at.weights.maxCoeff();
    // A user who was off may be so weak that an SNR of 1 would take all the power.
    const double most = RateStart::absent_share * from.uplink_powers.sum();
    uplink.powers = scale * from.all_uplink_powers((lone / scale).min(most));
    uplink.is_probe = (from.uplink_powers == 0).cast<double>();
  }
  if (trace > 0) uplink.powers *= trace / uplink.powers.sum();
  uplink.sinr = (lone > 0).select((uplink.powers / lone).min(1.0), 0);
  find_beams(at, uplink, 1);

  const Beams& beams = *at.beams;
  Array powers = Array::Zero(lone.size());
  if (beams.is_usable()) {
    const Array sinr = beams.uplink_sinr(pick(uplink.powers, beams.users), at.weights);
    const MMatrix system((1 + 1e-9) / sinr, beams.coupling);
    if (system.is_regular()) put(powers, beams.users, system.solve(beams.noise) * squared_norms(beams));
  }
  at.streams = kernel_->make_streams();
  kernel_->set_powers(at.streams, powers.data());
  return true;
}

// Beams that rounding has swamped give gains that are not numbers, which ends an ascent.
StreamLinks HardenedRates::links(RatePoint& at) {
  const Beams& beams = *at.beams;
  const Index users = layout().users();
  StreamLinks links{Table(users, 1), Table(users, 1), Table(users * users, 1), Table(users * users, 1)};
  if (!beams.is_usable()) {
    links.gain.values.assign(users, std::nan(""));
    return links;
  }
  const Array norms = squared_norms(beams), prices = prices_of(beams, at.weights, users);
  std::copy_n(prices.data(), users, links.price.values.data());
  for (Index k = 0; k < length(beams.users); ++k) {
    links.gain(beams.users[k], 0) = 1 / (beams.noise[k] * norms[k]);
    for (Index j = 0; j < length(beams.users); ++j) {
      const Index entry = beams.users[k] * users + beams.users[j];
      const double scale = 1 / (beams.noise[k] * norms[j]);
      links.coupling(entry, 0) = beams.coupling(k, j) * scale;
      links.leakage(entry, 0) = beams.leakage(k, j) * scale;
    }
  }
  return links;
}

// The beams stay as they are, even on antennas that have gone off, until the next step.
void HardenedRates::update_receivers(RatePoint& at) {
  note(kernel_->set_links(at.streams, at.user_weights.data(), links(at), nullptr, 1));
}

Uplink HardenedRates::next_uplink(RatePoint& at, const DirectionPace& pace) {
  const Beams& last = *at.beams;
  Uplink uplink{
      at.weights, to_array(kernel_->interference_prices(at.streams, at.user_weights.data(), pace)), {}};
  // The uplink power for an SINR of 1. Interference is taken to raise it by the same factor as last time.
  Array needed = model_.lone_uplink_powers(at.weights);
  if (last.is_usable()) {
    const Array powers = pick(last.uplink.powers, last.users);
    const Array lone = pick(model_.lone_uplink_powers(last.uplink.weights), last.users);
    put(needed, last.users,
        pick(needed, last.users) * powers / last.uplink_sinr(powers, last.uplink.weights) / lone);
  }
  uplink.sinr = (needed > 0).select(uplink.powers / needed, 0);
  const double strongest = std::min(1.0, uplink.sinr.maxCoeff());
  const double probe = std::max(full_probe_sinr, at.is_single() ? single_probe_sinr * strongest : 0);
  uplink.is_probe = (needed > 0 && uplink.sinr < std::min(probe, 0.1 * strongest)).cast<double>();
  uplink.sinr = (needed > 0).select(uplink.sinr.max(probe), 0);
  uplink.powers = uplink.sinr * needed;
  return uplink;
}

double HardenedRates::step_directions(RatePoint& at, const DirectionPace& pace) {
  const Array last_prices = prices_of(*at.beams, at.weights, layout().users());
  find_beams(at, next_uplink(at, pace), pace.accuracy);
  return note(kernel_->set_links(at.streams, at.user_weights.data(), links(at), last_prices.data(),
                                 pace.largest_share));
}

Matrix HardenedRates::antenna_power(RatePoint& at) {
  const Beams& beams = *at.beams;
  Matrix power = Matrix::Zero(antennas(), layout().users());
  if (!beams.is_usable()) return power;
  const Array sent = pick(powers(at).col(0).array(), beams.users) / squared_norms(beams);
  for (Index j = 0; j < length(beams.users); ++j) power.col(beams.users[j]) = beams.power.col(j) * sent[j];
  return power;
}

}  // namespace cfcore
