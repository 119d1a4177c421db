// The SINRs and powers of one block of bundles, on directions and receivers that stay as they are. A bundle's
// "term" is its part of the sum in model.hpp. An "entry" is a stream on a subcarrier.
#pragma once

#include "models/rates/bundles.hpp"
#include "models/rates/gains.hpp"
#include "models/rates/utility.hpp"

namespace cfcore {

// What lasts between the steps of one block.
template <class Real>
struct StreamTables {
  using Vec = Lanes<Real>;
  // A stream's next power, if its user's w is multiplied by some factor.
  struct PlannedPower {
    Vec at(double factor) const { return smaller(larger(offset + factor * slope, Vec::all(0)), ceiling); }
    Vec offset, slope, ceiling;
  };

  StreamTables(const BundleBlock<Real>& block, Index streams)
      : size(block.in_lanes(0, [&](int lane) { return block.size[lane]; })),
        inverse_size(where(size > 0, 1 / size)),
        disturbances(block.depth() * streams),
        sinrs(disturbances),
        earlier_sinrs(disturbances),
        charged(streams),
        costs(streams),
        trial(streams),
        planned(streams),
        gains{sinrs, Vector<Vec>(sinrs.size() * streams), costs, costs},
        step{sinrs, sinrs, {}, {}} {}

  Vec size, inverse_size;  // of each bundle; zero in a lane without one
  Vec streak = {};         // the steps of the directions in a row in which the term has risen
  Vec change = {};         // of the term, by the last of those steps
  // For each entry. A disturbance is interference and noise, and the last holds the SINRs before a step.
  Vector<Vec> disturbances, sinrs, earlier_sinrs;
  Vector<Vec> charged;       // for each stream, its price with the surcharge
  Vector<Vec> costs, trial;  // scratch space for each stream
  Vector<PlannedPower> planned;
  StreamGains<Real> gains;
  DirectionStep<Real> step;
};

// A view of one block. `user_weights` may be null where they are not needed.
template <class Real>
struct BlockStreams {
  using Vec = Lanes<Real>;

  Index streams() const { return layout.streams(); }
  Index entries() const { return length(tables.sinrs); }
  Index user(Index j) const { return layout.user_of_stream[j]; }
  Utility<Real> utility(Index entry) const { return {knees ? knees + entry : nullptr}; }
  Vec capped(Vec sinr) const { return knees ? smaller(sinr, Vec::all(layout.max_sinr)) : sinr; }
  // What a nat on one subcarrier adds to the term.
  Vec weight(Index j) const { return user_weights[user(j)] * tables.inverse_size; }
  // What the term gains by a watt more of signal, and by as much less disturbance over the SINR.
  Vec signal_worth(Index entry, Index j) const {
    const Vec sinr = tables.sinrs[entry];
    return weight(j) * utility(entry).share(sinr) / (tables.disturbances[entry] * (1 + sinr));
  }

  // Calls body(entry, stream).
  template <class Body>
  void for_each_entry(Body body) const {
    for (Index first = 0, count = streams(), end = entries(); first < end; first += count) {
      for (Index j = 0; j < count; ++j) body(first + j, j);
    }
  }

  Vec sum_over_streams(const Vec* left, const Vec* right) const {
    Vec sum = Vec::all(0);
    for (Index j = 0, count = streams(); j < count; ++j) sum = sum + left[j] * right[j];
    return sum;
  }
  // What these powers pay at the antennas' prices, by which a change counts as large or small.
  Vec cost(const Vec* sent) const { return sum_over_streams(tables.gains.price.data(), sent); }

  // Finds the disturbances and the SINRs at these powers.
  CFCORE_KERNEL void measure(const Vec* sent) const {
    for_each_entry([&](Index entry, Index j) {
      tables.disturbances[entry] = 1 + sum_over_streams(&tables.gains.coupling[entry * streams()], sent);
      tables.sinrs[entry] = tables.gains.gain[entry] * sent[j] / tables.disturbances[entry];
    });
  }
  void remember_sinrs() const { tables.sinrs.swap(tables.earlier_sinrs); }  // `measure` must follow
  // Of the weighted utilities, since the SINRs were remembered.
  CFCORE_KERNEL Vec utility_change() const {
    Vec sum = Vec::all(0);
    for_each_entry([&](Index entry, Index j) {
      sum = sum + weight(j) * utility(entry).change(tables.earlier_sinrs[entry], tables.sinrs[entry]);
    });
    return sum;
  }

  // Adds each user's rates with all powers multiplied by `factor`.
  CFCORE_KERNEL void add_rates(Vec* rates, double factor = 1) const {
    for_each_entry([&](Index entry, Index j) {
      const Vec disturbance = tables.disturbances[entry], sinr = tables.sinrs[entry];
      const Vec scaled = factor == 1 ? sinr : sinr * disturbance / ((1 / factor - 1) + disturbance);
      rates[user(j)] = rates[user(j)] + rate_change(Vec::all(0), capped(scaled));
    });
  }

  // The power that takes stream j to max_sinr on all subcarriers on which it is heard.
  Vec power_for_max_sinr(Index j) const {
    Vec most = Vec::all(0);
    for (Index entry = j; entry < entries(); entry += streams()) {
      const Vec gain = tables.gains.gain[entry];
      most = larger(most, where(gain > 0, tables.disturbances[entry] / gain));
    }
    return layout.max_sinr * most;
  }

  const StreamLayout& layout;
  Index number;  // of the block
  StreamTables<Real>& tables;
  Vec* powers;  // for each stream
  Vec* knees;   // for each entry, or null
  const double* user_weights;
};

}  // namespace cfcore
