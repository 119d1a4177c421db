// What a step of one block's directions is given, and how long it is. BundleSolver takes it.
#pragma once

#include "models/rates/block_streams.hpp"

namespace cfcore {

template <class Real>
class DirectionSteps {
  using Vec = Lanes<Real>;
  // A stream without power still needs a small price, or it would have no direction.
  static constexpr double least_priced_sinr = 1e-9;
  // A bundle's momentum grows with its streak as n / (n + 3), as in Nesterov's method.
  static constexpr double most_momentum = 0.93, momentum_delay = 3;
  // The share of a step that a bundle takes. Over several subcarriers whole steps would swing between them,
  // and more so beyond a knee.
  static constexpr double bundle_share = 0.65, share_at_knee = 0.45;
  // It halves where a step fails without momentum, and then recovers.
  static constexpr double least_share = 0.05, recovery = 1.1;

 public:
  static void forget(StreamTables<Real>& tables) {
    tables.step.share = Vec::all(1);
    tables.streak = Vec::all(0);
  }

  // The price of interference to a stream is the derivative of its weighted utility.
  CFCORE_KERNEL static void plan(const BlockStreams<Real>& block, const DirectionPace& pace) {
    StreamTables<Real>& tables = block.tables;
    DirectionStep<Real>& step = tables.step;
    const Vec followed = smaller((1 / bundle_share) * step.share, Vec::all(1));
    block.for_each_entry([&](Index entry, Index j) {
      const Vec sinr =
          pace.makes_room ? tables.sinrs[entry] * tables.disturbances[entry] : tables.sinrs[entry];
      const Vec worth = pace.makes_room ? block.weight(j) / (1 + sinr) : block.signal_worth(entry, j);
      Vec price = worth * larger(sinr, Vec::all(least_priced_sinr));
      if (pace.makes_room)
        price = where(sinr > 0, block.powers[j] * tables.gains.price[j] * tables.inverse_size, price);
      const Vec root_price = root(price);
      step.root_price[entry] = followed * root_price + (1 - followed) * step.root_price[entry];
      step.pull[entry] = block.entries() == block.streams()
                             ? Vec::all(1)
                             : worth * (Smallest<Real>::amplitude + root(tables.gains.gain[entry]));
    });
    if (!pace.has_momentum) tables.streak = Vec::all(0);
    step.momentum = smaller(tables.streak / (momentum_delay + tables.streak), Vec::all(most_momentum));
  }

  // Measures what the step has changed, and sets the next one's share.
  CFCORE_KERNEL static void judge(const BlockStreams<Real>& block, bool has_momentum, double largest_share) {
    StreamTables<Real>& tables = block.tables;
    block.remember_sinrs();
    block.measure(block.powers);
    const Vec cost = block.cost(block.powers);
    tables.change =
        block.utility_change() - cost + block.sum_over_streams(tables.gains.last_price.data(), block.powers);
    const auto has_fallen = tables.change < -Smallest<Real>::fall * cost;

    Vec at_knees = Vec::all(1);
    for (Index entry = 0; block.knees && entry < block.entries(); ++entry)
      at_knees = where(block.knees[entry] < 1 + tables.sinrs[entry], Vec::all(share_at_knee), at_knees);
    const Vec largest =
        largest_share * where(tables.size > 1, Vec::all(bundle_share), Vec::all(1)) * at_knees;
    Vec& share = tables.step.share;
    const Vec recovered = recovery * share, halved = larger(0.5 * share, Vec::all(least_share));
    share =
        smaller(where(has_fallen, where(tables.step.momentum > 0, recovered, halved), recovered), largest);
    if (has_momentum) tables.streak = where(has_fallen, Vec::all(0), 1 + tables.streak);
  }
};

}  // namespace cfcore
