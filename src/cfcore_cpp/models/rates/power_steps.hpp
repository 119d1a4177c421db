// The steps of one block's powers.
#pragma once

#include "models/rates/block_streams.hpp"

namespace cfcore {

template <class Real>
class PowerSteps {
  using Vec = Lanes<Real>;
  static constexpr int most_halvings = 8;  // of a step
  // A step does not know of the knee that lies ahead. So it ends where the stream is this far above max_sinr
  // everywhere, or at twice its power. There it still yields a little to its user's weight.
  static constexpr double ceiling_over_cap = 1.5, ceiling_rise = 2, slope_at_ceiling = 0.1;
  // A share of a step never reaches zero, so a stream goes there once it has this share of the bundle's cost.
  static constexpr double negligible_cost = 1e-6;
  static constexpr double usual_share = 0.03;        // of a ceiling from the limits
  static constexpr double least_price_share = 0.05;  // that a negative surcharge leaves

 public:
  // A watt of stream j costs its price and the interference that it causes. Its best power makes that equal
  // to the rate that a watt gains, sum_q weight gain / (I + gain p). One over this is linear in p for a
  // single subcarrier, which gives water-filling, and nearly so for a bundle.
  //
  // Lowers each user's entry of `least` to the factor on their w below which the plan gives them no power.
  CFCORE_KERNEL static void plan(const BlockStreams<Real>& block, const PowerReach& allowed, Vec* least) {
    StreamTables<Real>& tables = block.tables;
    const Index streams = block.streams();
    Vec* const costs = tables.costs.data();
    for (Index j = 0; j < streams; ++j) {
      const Vec price = tables.gains.price[j];
      costs[j] = tables.charged[j] =
          allowed.surcharges ? larger(allowed.surcharges[block.user(j)] + price, least_price_share * price)
                             : price;
    }
    block.for_each_entry([&](Index entry, Index j) {
      const Vec price = block.signal_worth(entry, j) * tables.sinrs[entry];
      const Vec* const coupling = &tables.gains.coupling[entry * streams];
      for (Index i = 0; i < streams; ++i) costs[i] = costs[i] + price * coupling[i];
    });
    for (Index j = 0; j < streams; ++j) {
      Vec worth = Vec::all(0), fall = worth;  // of a watt, and how fast that falls with the power
      for (Index entry = j; entry < block.entries(); entry += streams) {
        const Vec sinr = tables.sinrs[entry], share = block.utility(entry).share(sinr);
        const Vec marginal = tables.gains.gain[entry] / (tables.disturbances[entry] * (1 + sinr));
        worth = worth + share * marginal;
        // Beyond the knee the share falls too, as a square.
        fall = fall + where(share < 1, 3 * share, share) * marginal * marginal;
      }
      const auto is_heard = smaller(fall, costs[j]) > 0;
      const Index user = block.user(j);
      const Vec whole = worth / fall;
      Vec ceiling = Vec::all(allowed.ceilings ? allowed.ceilings[user] : infinity);
      const Vec usual = allowed.ceilings ? usual_share * ceiling : allowed.usual_rates[user] * whole;
      ceiling = larger(ceiling, block.powers[j]);
      const Vec reach = smaller(whole, allowed.most * (block.powers[j] + usual));
      if (block.knees)
        ceiling = smaller(
            ceiling, larger(ceiling_over_cap * block.power_for_max_sinr(j), ceiling_rise * block.powers[j]));
      tables.planned[j] = {where(is_heard, block.powers[j] - reach),
                           where(is_heard, reach * block.weight(j) * worth / costs[j]), ceiling};
      const auto& planned = tables.planned[j];
      Vec& own = least[user];
      own = where(planned.slope > 0, smaller(own, -planned.offset / planned.slope), own);
    }
  }

  // `sums` is (RateKernel::response_parts, users). A rate changes as its utility does. Its slope takes no
  // account of the knees, since steps of w that trusted them would be far too long for a stream that falls
  // back below max_sinr.
  CFCORE_KERNEL static void add_response(const BlockStreams<Real>& block, const double* factors,
                                         bool with_rates, Vec* sums) {
    const StreamTables<Real>& tables = block.tables;
    const Index users = block.layout.users();
    for (Index j = 0; j < block.streams(); ++j) {
      const Index user = block.user(j);
      Vec &rate = sums[user], &trace = sums[users + user];
      Vec &rate_slope = sums[2 * users + user], &trace_slope = sums[3 * users + user];
      const auto& planned = tables.planned[j];
      const Vec power = planned.at(factors[user]), price = tables.size * tables.gains.price[j];
      const Vec slope = where(
          power > 0, where(power < planned.ceiling, factors[user] * planned.slope, slope_at_ceiling * power));
      trace = trace + price * power;
      trace_slope = trace_slope + price * slope;
      for (Index entry = j; entry < block.entries() && with_rates; entry += block.streams()) {
        const Vec ratio = tables.gains.gain[entry] / tables.disturbances[entry];
        rate = rate + block.utility(entry).change(tables.sinrs[entry], ratio * power);
        rate_slope = rate_slope + ratio / (1 + ratio * power) * slope;
      }
    }
  }

  // Returns the change of the terms. All streams move at once, which can overshoot where interference
  // dominates. So each bundle halves its step until its term does not fall, and in the end stays.
  CFCORE_KERNEL static Vec take(const BlockStreams<Real>& block, const double* factors, double share) {
    StreamTables<Real>& tables = block.tables;
    Vec* const trial = tables.trial.data();
    const auto cost_of = [&](const Vec* sent) { return block.sum_over_streams(tables.charged.data(), sent); };
    const Vec cost = cost_of(block.powers);
    block.remember_sinrs();
    Vec taken = Vec::all(share), change;
    for (int halving = 0; halving <= most_halvings; ++halving) {
      const Vec negligible = where(taken > 0, negligible_cost * cost);
      for (Index j = 0; j < block.streams(); ++j) {
        const Vec wanted = tables.planned[j].at(factors[block.user(j)]);
        const Vec next = block.powers[j] + taken * (wanted - block.powers[j]);
        trial[j] = where(next * tables.charged[j] < negligible, where(wanted > 0, next), next);
      }
      block.measure(trial);
      change = block.utility_change() + cost - cost_of(trial);
      const auto has_fallen = change < -Smallest<Real>::fall * cost;
      if (!holds_anywhere<Real>(has_fallen)) break;
      taken = where(has_fallen, (halving + 1 < most_halvings ? 0.5 : 0) * taken, taken);
    }
    std::copy_n(trial, block.streams(), block.powers);
    return change;
  }
};

}  // namespace cfcore
