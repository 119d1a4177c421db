// Runs the steps of the powers over all blocks of bundles, on several threads.
#pragma once

#include "models/rates/direction_steps.hpp"
#include "models/rates/knees.hpp"
#include "models/rates/power_steps.hpp"

namespace cfcore {

template <class Real>
Lanes<Real>* lanes_of(Vector<std::byte>& values) {
  return reinterpret_cast<Lanes<Real>*>(values.data());
}

template <class Real>
class BundlePowers final : public PowerKernel {
  using Vec = Lanes<Real>;
  using Block = BundleBlock<Real>;
  using View = BlockStreams<Real>;
  static constexpr Index couplings_per_chunk = 512;  // in vectors: less work is not worth a thread's task

 public:
  BundlePowers(const KernelContext& context, const StreamLayout& layout)
      : context_(context),
        layout_(layout),
        users_(layout.users()),
        streams_(layout.streams()),
        blocks_(cut_into_blocks<Real>(layout)) {
    tables_.reserve(blocks_.size());
    for (const Block& block : blocks_) tables_.emplace_back(block, streams_);
  }

  Streams make_streams() const override {
    const Index knees = has_knees() ? total_depth() * streams_ : 0;
    Streams streams{{},
                    Vector<std::byte>(length(blocks_) * streams_ * sizeof(Vec)),
                    Vector<std::byte>(knees * sizeof(Vec))};
    std::fill_n(lanes_of<Real>(streams.knees), knees, Vec::all(1 + layout_.max_sinr));
    return streams;
  }

  Table powers(Streams& streams) override {
    return by_bundle(streams_,
                     [&](Index b, Index j) { return lanes_of<Real>(streams.powers)[b * streams_ + j]; });
  }

  void set_powers(Streams& streams, const double* powers) override {
    for (Index b = 0; b < length(blocks_); ++b) {
      for (Index j = 0; j < streams_; ++j)
        lanes_of<Real>(streams.powers)[b * streams_ + j] =
            blocks_[b].in_lanes(0, [&](int lane) { return powers[blocks_[b].bundle[lane] * streams_ + j]; });
    }
  }

  RateStep rescale(Streams& streams, double factor) override {
    return sum_step(streams, nullptr, [&](const View& view) {
      for (Index j = 0; j < streams_; ++j) view.powers[j] = factor * view.powers[j];
      view.measure(view.powers);
      return Vec::all(0);
    });
  }

  void take_bundles(Streams& streams, const Streams& from, const double* is_taken) const override {
    const Index directions = length(streams.directions) / length(blocks_) / sizeof(Vec);
    for (Index b = 0; b < length(blocks_); ++b) {
      const Block& block = blocks_[b];
      const auto takes = block.in_lanes(0, [&](int lane) { return is_taken[block.bundle[lane]]; }) > 0;
      const auto take = [&](Vector<std::byte> Streams::* part, Index first, Index count) {
        Vec* const own = lanes_of<Real>(streams.*part);
        const Vec* const other = reinterpret_cast<const Vec*>((from.*part).data());
        for (Index i = first; i < first + count; ++i) own[i] = where(takes, other[i], own[i]);
      };
      take(&Streams::directions, b * directions, directions);
      take(&Streams::powers, b * streams_, streams_);
      if (has_knees()) take(&Streams::knees, block.offset * streams_, block.depth() * streams_);
    }
  }

  Vector<double> interference_prices(Streams& streams, const double* user_weights,
                                     const DirectionPace& pace) override {
    DirectionSteps<Real>::plan(view_of(streams, 0, user_weights), pace);
    const Vec* const roots = tables_[0].step.root_price.data();
    return by_bundle(streams_, [&](Index, Index j) { return roots[j] * roots[j]; }).values;
  }

  RateStep set_links(Streams& streams, const double* user_weights, const StreamLinks& links,
                     const double* last_prices, double share) override {
    const View view = view_of(streams, 0, user_weights);
    StreamGains<Real>& gains = view.tables.gains;
    const auto set = [&](Vector<Vec>& table, const double* values) {
      for (Index i = 0; i < length(table); ++i) table[i] = values[i] * view.tables.size;
    };
    set(gains.gain, links.gain.values.data());
    set(gains.price, links.price.values.data());
    set(gains.coupling, links.coupling.values.data());
    if (last_prices) {
      set(gains.last_price, last_prices);
      DirectionSteps<Real>::judge(view, false, share);
    } else {
      view.measure(view.powers);
      DirectionSteps<Real>::forget(view.tables);
    }
    return sum_step(streams, nullptr, [](const View& own) { return own.tables.change; });
  }

  Vector<double> plan_powers(Streams& streams, const double* user_weights, const PowerReach& reach) override {
    struct Least {
      void operator+=(const Least& more) {
        for (Index user = 0; user < length(factors); ++user)
          factors[user] = std::min(factors[user], more.factors[user]);
      }
      Vector<double> factors;
    };
    const auto work = [&](Index begin, Index end, int) {
      Vector<Vec> lanes(users_, Vec::all(infinity));
      for (Index b = begin; b < end; ++b)
        PowerSteps<Real>::plan(view_of(streams, b, user_weights), reach, lanes.data());
      Least least{Vector<double>(users_, infinity)};
      for (Index user = 0; user < users_; ++user) {
        for (int lane = 0; lane < Vec::count; ++lane)
          least.factors[user] = std::min<double>(least.factors[user], lanes[user][lane]);
      }
      return least;
    };
    return context_.sum_chunks<Least>(length(blocks_), light_chunks(), work).factors;
  }

  Vector<double> response(Streams& streams, const double* factors, bool with_rates) override {
    return mean_over_blocks(streams, nullptr, response_parts * users_, [&](const View& view, Vec* sums) {
      PowerSteps<Real>::add_response(view, factors, with_rates, sums);
    });
  }

  RateStep step_powers(Streams& streams, const double* user_weights, const double* factors,
                       double share) override {
    return sum_step(streams, user_weights,
                    [&](const View& view) { return PowerSteps<Real>::take(view, factors, share); });
  }

  void step_knees(Streams& streams, double share) override {
    mean_over_blocks(streams, nullptr, 0, [&](const View& view, Vec*) { Knees<Real>::step(view, share); });
  }

  double knee_slack(Streams& streams, const double* user_weights) override {
    return mean_over_blocks(streams, user_weights, 1, [](const View& view, Vec* sum) {
      *sum = *sum + view.tables.size * Knees<Real>::slack(view);
    })[0];
  }

  Table rate_shares(Streams& streams) override {
    Table table(streams_, layout_.first_subcarrier.back());
    for (Index b = 0; b < length(blocks_); ++b) {
      const View view = view_of(streams, b, nullptr);
      view.for_each_entry([&](Index entry, Index j) {
        Real shares[Vec::count];
        view.utility(entry).share(view.tables.sinrs[entry]).store(shares);
        const Index q = entry / streams_;
        for (int lane = 0; lane < blocks_[b].used && q < blocks_[b].size[lane]; ++lane)
          table(j, blocks_[b].first[lane] + q) = shares[lane];
      });
    }
    return table;
  }

  bool trim_powers(Streams& streams) override {
    return mean_over_blocks(streams, nullptr, 1, [](const View& view, Vec* trimmed) {
             if (Knees<Real>::trim(view)) *trimmed = Vec::all(1);
           })[0] > 0;
  }

  Vector<double> scaled_rates(Streams& streams, double factor) override {
    return mean_over_blocks(streams, nullptr, users_,
                            [&](const View& view, Vec* rates) { view.add_rates(rates, factor); });
  }

  Vector<double> gains(Streams& streams) override {
    return mean_over_blocks(streams, nullptr, users_, [](const View& view, Vec* sums) {
      view.for_each_entry([&](Index entry, Index j) {
        sums[view.user(j)] = sums[view.user(j)] + view.tables.gains.gain[entry];
      });
    });
  }

  Vector<double> terms(Streams& streams, const double* user_weights) override {
    Vector<Vec> rates(users_);
    return by_bundle(1,
                     [&](Index b, Index) {
                       const View view = view_of(streams, b, user_weights);
                       std::fill(rates.begin(), rates.end(), Vec::all(0));
                       view.add_rates(rates.data());
                       Vec sum = Vec::all(0);
                       for (Index user = 0; user < users_; ++user)
                         sum = sum + user_weights[user] * rates[user];
                       return (1 / static_cast<double>(layout_.first_subcarrier.back())) *
                              (sum - view.tables.size * view.cost(view.powers));
                     })
        .values;
  }

  StreamLinks links() const override {
    const auto mean_of = [&](Vector<Vec> StreamGains<Real>::* part, Index width) {
      return by_bundle(width, [&](Index b, Index i) {
        const Vector<Vec>& values = tables_[b].gains.*part;
        Vec sum = values[i];
        while ((i += width) < length(values)) sum = sum + values[i];
        return sum * tables_[b].inverse_size;
      });
    };
    return {mean_of(&StreamGains<Real>::gain, streams_),
            by_bundle(streams_, [&](Index b, Index j) { return tables_[b].gains.price[j]; }),
            mean_of(&StreamGains<Real>::coupling, streams_ * streams_)};
  }

  // The rest also serves the steps of the directions.
  const Vector<Block>& blocks() const { return blocks_; }
  Index total_depth() const { return blocks_.back().offset + blocks_.back().depth(); }
  View view_of(Streams& streams, Index b, const double* user_weights) {
    return {layout_,
            b,
            tables_[b],
            lanes_of<Real>(streams.powers) + b * streams_,
            has_knees() ? lanes_of<Real>(streams.knees) + blocks_[b].offset * streams_ : nullptr,
            user_weights};
  }

  // Calls body(view, sums) for each block, and divides each of the `count` sums by the number of subcarriers.
  template <class Body>
  Vector<double> mean_over_blocks(Streams& streams, const double* user_weights, Index count, Body body) {
    struct Means {
      void operator+=(const Means& more) { add_to(values, more.values); }
      Vector<double> values;
    };
    const auto work = [&](Index begin, Index end, int) {
      Vector<Vec> sums(count);
      for (Index b = begin; b < end; ++b) body(view_of(streams, b, user_weights), sums.data());
      Means means{Vector<double>(count)};
      const double share = 1 / static_cast<double>(layout_.first_subcarrier.back());
      for (Index i = 0; i < count; ++i) means.values[i] = share * sum_of(sums[i]);
      return means;
    };
    return context_.sum_chunks<Means>(length(blocks_), light_chunks(), work).values;
  }

  // `take` returns the change of a block's terms.
  template <class Take>
  RateStep sum_step(Streams& streams, const double* user_weights, Take take) {
    Vector<double> sums =
        mean_over_blocks(streams, user_weights, users_ + 1, [&](const View& view, Vec* own) {
          own[users_] = own[users_] + view.tables.size * magnitude(take(view));
          view.add_rates(own);
        });
    const double change = sums.back();
    sums.pop_back();
    return {std::move(sums), change};
  }

 private:
  bool has_knees() const { return layout_.max_sinr < infinity; }
  Index light_chunks() const { return total_depth() * streams_ * streams_ / couplings_per_chunk; }

  // A column for each bundle, from value(block, row).
  template <class Value>
  Table by_bundle(Index rows, Value value) const {
    Table table(rows, layout_.bundles());
    for (Index b = 0; b < length(blocks_); ++b) {
      for (Index row = 0; row < rows; ++row) {
        Real values[Vec::count];
        value(b, row).store(values);
        for (int lane = 0; lane < blocks_[b].used; ++lane) table(row, blocks_[b].bundle[lane]) = values[lane];
      }
    }
    return table;
  }

  KernelContext context_;
  const StreamLayout& layout_;
  Index users_, streams_;
  Vector<Block> blocks_;
  Vector<StreamTables<Real>> tables_;  // for each block
};

}  // namespace cfcore
