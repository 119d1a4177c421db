#include "models/fixed_directions/model.hpp"

#include <cmath>

namespace cfcore {

FixedDirectionsModel::FixedDirectionsModel(const Problem& problem, const FixedDirections& directions,
                                           Interrupt& interrupt)
    : Model(Units(problem, all_indices(problem.antennas), Banding::same_count), 1, {}, 1, interrupt),
      directions_(directions) {
  const Index count = problem.users;
  for (Index j = 0; j < count; ++j) {
    const Index first = directions.first_component[j], components = directions.first_component[j + 1] - first;
    Stream own{first, Array(components), Matrix(components, 2 * count), Matrix(components, count)};
    for (Index l = 0, entry = first * count; l < components; ++l) {
      own.gain[l] = directions.mean[entry + j].real();
      for (Index k = 0; k < count; ++k, ++entry) {
        const Number mean = k == j ? 0 : directions.mean[entry];
        own.mean(l, k) = mean.real(), own.mean(l, count + k) = mean.imag();
        own.variance(l, k) = directions.variance[entry];
      }
    }
    streams_.push_back(std::move(own));
  }
}

// The noise that each of a user's components gathers. An antenna's noise is one over its weight.
Array FixedDirectionsModel::uplink_noise(Index user, const Array& weights) const {
  const Stream& own = streams_[user];
  const double* const power = directions_.antenna_power + user * antennas();
  const std::int64_t* range = directions_.antennas + 2 * own.first_component;
  Array noise = Array::Zero(own.gain.size());
  for (Index l = 0; l < noise.size(); ++l, range += 2) {
    for (Index n = range[0]; n < range[1]; ++n) noise[l] += power[n] / weights[n];
  }
  return noise;
}

Array FixedDirectionsModel::lone_uplink_powers(const Array& weights) const {
  Array powers = Array::Zero(length(streams_));
  for (Index user = 0; user < powers.size(); ++user) {
    const Array& gain = streams_[user].gain;
    if (gain.size() > 0) powers[user] = 1 / (gain.square() / uplink_noise(user, weights)).sum();
  }
  return powers;
}

// In the uplink, these amplitudes are the weights of large-scale fading decoding.
Array FixedDirectionsModel::best_combination(Index user, const Uplink& uplink) const {
  const Stream& own = streams_[user];
  if (own.gain.size() == 1) return Array::Ones(1);
  Array twice(2 * uplink.powers.size());
  twice << uplink.powers, uplink.powers;
  Matrix disturbance = weighted_outer(own.mean, twice);
  const Array uncorrelated = uplink_noise(user, uplink.weights) + times(own.variance, uplink.powers);
  for (Index l = 0; l < uncorrelated.size(); ++l) disturbance(l, l) += uncorrelated[l];
  Array amplitudes = own.gain;
  if (!solve_positive_definite(std::move(disturbance), amplitudes, interrupt())) return amplitudes * NAN;
  return amplitudes / amplitudes.abs().maxCoeff();
}

Beams FixedDirectionsModel::beams(const Uplink& uplink, Precision) {
  interrupt().check();
  Beams beams;
  beams.users = positive_entries(uplink.powers.min(lone_uplink_powers(uplink.weights).derived()));
  beams.uplink = uplink;
  const Index count = length(beams.users), all = length(streams_);
  if (count == 0) return beams;
  beams.leakage = beams.coupling = Matrix::Zero(count, count);
  beams.power = Matrix::Zero(antennas(), count);
  beams.noise.resize(count);
  for (Index j = 0; j < count; ++j) {
    const Index user = beams.users[j];
    const Stream& own = streams_[user];
    const Array amplitudes = best_combination(user, uplink), squares = amplitudes.square();
    const Array means = transposed_times(own.mean, amplitudes).square();
    beams.coupling.col(j) =
        pick(means.head(all) + means.tail(all) + transposed_times(own.variance, squares), beams.users);
    beams.noise[j] = std::pow(dot(own.gain, amplitudes), -2);
    const std::int64_t* range = directions_.antennas + 2 * own.first_component;
    for (Index l = 0; l < squares.size(); ++l, range += 2) {
      for (Index n = range[0]; n < range[1]; ++n)
        beams.power(n, j) = squares[l] * directions_.antenna_power[user * antennas() + n];
    }
  }
  for (Index j = 0; j < count; ++j) beams.coupling.col(j).array() *= beams.noise;
  // Only sums of squares are formed, which lose no digits.
  if (std::isfinite(beams.coupling.sum() + beams.noise.sum()))
    beams.error = static_cast<double>(all) * epsilon(Precision::full);
  return beams;
}

Array FixedDirectionsModel::amplitudes(const Uplink& uplink) {
  constexpr double slack = 1e-9;  // of the SINRs, lest rounding put them out of reach
  const Beams found = beams(uplink, Precision::full);
  const MMatrix system((1 + slack) / pick(uplink.sinr, found.users).max(1e-100), found.coupling);
  if (!found.is_usable() || !system.is_regular()) return {};
  const Array powers = system.solve(found.noise);
  Array all = Array::Zero(directions_.first_component[length(streams_)]);
  for (Index j = 0; j < powers.size(); ++j) {
    const Index user = found.users[j];
    const Stream& own = streams_[user];
    if (uplink.sinr[user] > 0)
      all.segment(own.first_component, own.gain.size()) =
          std::sqrt(powers[j]) * best_combination(user, uplink);
  }
  return all;
}

}  // namespace cfcore
