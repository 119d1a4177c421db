// What the network draws besides its amplifiers, in watts.
#pragma once

#include "linalg/dense.hpp"

namespace cfcore {

struct Network {
  struct Ap {
    template <class Values>
    auto of(Values& values) const {
      return values.segment(first, size);
    }

    double whole_power() const { return overhead + static_cast<double>(size - switched_off) * circuit_power; }

    Index first, size;       // its antennas
    double overhead;         // while it is on, beyond its sleep power
    double circuit_power;    // for each antenna that is on
    Index switched_off = 0;  // antennas that can never be on
  };

  // With the antennas of positive weight on.
  double power(const Array& weights) const {
    double total = sleep_power;
    for (const Ap& ap : aps) {
      const auto on = static_cast<double>((ap.of(weights) > 0).count());
      if (on > 0) total += ap.overhead + on * ap.circuit_power;
    }
    return total;
  }

  // The network whose overheads include the links and the traffic of users with these rates.
  Network serving(const Array& rates) const {
    const Array fronthaul = times(link, (rates > 0).cast<double>()) + times(traffic, rates);
    Network loaded{aps, sleep_power, {}, {}};
    for (Index ap = 0; ap < length(aps); ++ap) loaded.aps[ap].overhead += fronthaul[ap];
    return loaded;
  }

  // What one more bit/s/Hz for each user draws.
  Array traffic_power(const Array& weights) const {
    return transposed_times(traffic, (sum_per_ap(weights) > 0).cast<double>());
  }

  Array sum_per_ap(const Array& values) const {
    Array sums(length(aps));
    for (Index ap = 0; ap < sums.size(); ++ap) sums[ap] = aps[ap].of(values).sum();
    return sums;
  }

  Indices aps_on(const Array& weights) const { return positive_entries(sum_per_ap(weights)); }

  Indices antennas_of(const Indices& some) const {
    Indices antennas;
    for (const Index ap : some) {
      for (Index n = 0; n < aps[ap].size; ++n) antennas.push_back(aps[ap].first + n);
    }
    return antennas;
  }

  Vector<Ap> aps;
  double sleep_power = 0;  // of all APs together
  Matrix link, traffic;    // (APs, users): what is not yet in the overheads. Zero outside a user's cluster.
};

}  // namespace cfcore
