#include "models/sinr/links.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/dense.hpp"

namespace cfcore {

Links::Links(const Demands& wanted, const Array& uplink, const Moments& moments, const Table& leakage)
    : demands(wanted),
      mse(1 / (1 + wanted.targets)),
      gain(wanted.targets * mse),
      normalised_uplink(uplink * wanted.samples * wanted.noise),
      interference(uplink.size(), uplink.size()) {
  for (Index j = 0; j < uplink.size(); ++j) {
    for (Index k = 0; k < uplink.size(); ++k) interference(k, j) = moments.squares(k, j) + leakage(k, j);
    if (demands.samples[j] == 0) continue;
    const Number offset = Number(moments.real(j, j), moments.imaginary(j, j)) / demands.samples[j];
    interference(j, j) =
        leakage(j, j) + std::max(moments.squares(j, j) - demands.samples[j] * std::norm(offset), 0.0);
    mse[j] += offset.real();
    gain[j] = std::abs(gain[j] - offset);
  }
}

Array Links::signal_over_target() const { return demands.samples.max(1.0) * gain.square() / demands.targets; }

MMatrix Links::system(double backoff) const { return {backoff * signal_over_target(), interference}; }

Perron Links::balance(const Array& noise, double total_power) const {
  const Indices served = positive_entries(demands.samples);
  const Perron found =
      cfcore::balance(transposed(submatrix(interference, served)), pick(noise, served),
                      pick(normalised_uplink, served) / total_power, 1 / pick(signal_over_target(), served));
  Array factors = Array::Ones(normalised_uplink.size());
  put(factors, served, found.vector);
  return {found.root, factors};
}

Array Links::uplink_shortfall() const { return demands.samples.min(1.0) * demands.targets * mse / gain; }

Array Links::downlink_shortfall(const Array& downlink) const {
  return (times(interference, downlink) + normalised_uplink) / (downlink * signal_over_target()).max(1e-300);
}

double Links::bound(const Array& downlink) const {
  const Array room =
      downlink * demands.samples * demands.targets * mse.square() - times(interference, downlink);
  return room.minCoeff() >= 0 ? dot(normalised_uplink.sqrt(), room.sqrt()) : 0;
}

}  // namespace cfcore
