// Runs the steps of the directions over all blocks of bundles, on several threads.
#pragma once

#include <optional>

#include "models/rates/bundle_powers.hpp"
#include "models/rates/bundle_solver.hpp"

namespace cfcore {

template <class Real>
class Bundled final : public RateKernel {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  using Block = BundleBlock<Real>;
  using View = BlockStreams<Real>;

 public:
  Bundled(const KernelContext& context, const StreamLayout& layout, const Deployment& deployment)
      : context_(context),
        channel_(context.channel),
        layout_(layout),
        deployment_(deployment),
        users_(layout.users()),
        streams_(layout.streams()),
        stride_(padded(channel_.antennas)),
        powers_(context, layout),
        blocks_(powers_.blocks()),
        packed_(powers_.total_depth() * channel_.users, channel_.antennas),
        receivers_(powers_.total_depth() * streams_, most_rows(layout)),
        last_weighted_(powers_.total_depth() * streams_, most_rows(layout)),
        last_plain_(powers_.total_depth() * streams_, most_rows(layout)),
        solvers_(context.executor.size()) {}

  PowerKernel& powers() override { return powers_; }

  Streams start(const double* weights, const Number* earlier, double power_scale) override {
    Streams streams = make_streams();
    for_each_job(streams, {weights, nullptr},
                 [&](BundleSolver<Real>& solver, const BundleJob<Real>& job, const View& view) {
                   solver.start(job);
                   for (Index j = 0; j < streams_; ++j) {
                     view.powers[j] = job.block.in_lanes(0, [&](int lane) {
                       return layout_.is_served(job.block.bundle[lane], view.user(j));
                     });
                     if (earlier)
                       view.powers[j] = power_scale * take_column(job, j, earlier, view.powers[j] > 0);
                   }
                 });
    return streams;
  }

  // The blocks of both precisions hold the bundles in the same order.
  Streams from_single(const Streams& single) const override {
    constexpr Index width = Lanes<float>::count;
    const Vector<BundleBlock<float>> wide_blocks = cut_into_blocks<float>(layout_);
    Streams streams = make_streams();
    context_.executor.run(length(blocks_), [&](Index b, int) {
      const Index wide = b * Vec::count / width, first_lane = b * Vec::count % width;
      const auto copy = [&](Vector<std::byte> Streams::* part, Index from, Index to, Index count) {
        for (Index i = 0; i < count; ++i) {
          float narrow[Vec::count];
          std::memcpy(narrow, &(single.*part)[((from + i) * width + first_lane) * sizeof(float)],
                      sizeof(narrow));
          Real values[Vec::count];
          std::copy_n(narrow, Vec::count, values);
          lanes_of<Real>(streams.*part)[to + i] = Vec::load(values);
        }
      };
      const Index directions = 2 * streams_ * stride_;
      copy(&Streams::directions, wide * directions, b * directions, directions);
      copy(&Streams::powers, wide * streams_, b * streams_, streams_);
      if (!streams.knees.empty())
        copy(&Streams::knees, wide_blocks[wide].offset * streams_, blocks_[b].offset * streams_,
             blocks_[b].depth() * streams_);
    });
    return streams;
  }

  Vector<double> update_receivers(Streams& streams, const double* weights) override {
    for_each_job(streams, {weights, nullptr},
                 [&](BundleSolver<Real>& solver, const BundleJob<Real>& job, const View& view) {
                   solver.keep_directions(job);
                   solver.find_receivers(job, view.powers, view.tables.gains);
                   view.measure(view.powers);
                   DirectionSteps<Real>::forget(view.tables);
                 });
    return powers_.scaled_rates(streams, 1);
  }

  RateStep step_directions(Streams& streams, RatePrices prices, const DirectionPace& pace) override {
    for_each_job(streams, prices,
                 [&](BundleSolver<Real>& solver, const BundleJob<Real>& job, const View& view) {
                   DirectionSteps<Real>::plan(view, pace);
                   solver.step_directions(job, view.tables.step);
                   solver.find_receivers(job, view.powers, view.tables.gains);
                   DirectionSteps<Real>::judge(view, pace.has_momentum, pace.largest_share);
                 });
    return powers_.sum_step(streams, nullptr, [](const View& view) { return view.tables.change; });
  }

  Table antenna_power(Streams& streams) override {
    Table power(channel_.antennas, users_);
    power.values =
        powers_.mean_over_blocks(streams, nullptr, length(power.values), [&](const View& view, Vec* sums) {
          const Rows<Real> directions = directions_of(streams, view.number);
          for (Index j = 0; j < streams_; ++j) {
            const Vec sent = view.tables.size * view.powers[j];
            const Entry* const v = directions[j];
            Vec* const own = sums + view.user(j) * channel_.antennas;
            for (const Index n : active_->antennas) own[n] = own[n] + v[n].norm() * sent;
          }
        });
    return power;
  }

  void write(Streams& streams, double magnitude) override {
    const Index antennas = channel_.antennas, rows = channel_.users;
    context_.executor.run(length(blocks_), [&](Index b, int) {
      const Block& block = blocks_[b];
      const Rows<Real> directions = directions_of(streams, b);
      const Vec* const powers = powers_.view_of(streams, b, nullptr).powers;
      Vector<Vec> amplitudes(streams_);
      Indices columns(streams_);
      for (Index j = 0; j < streams_; ++j) {
        amplitudes[j] = magnitude * root(powers[j]);
        columns[j] = layout_.column_of(j);
      }
      for (int lane = 0; lane < block.used && streams_ < rows; ++lane)
        context_.precoder.clear(block.size[lane] * antennas * rows, block.first[lane] * antennas * rows);
      for (Index n = 0; n < antennas; ++n) {
        for (Index j = 0; j < streams_; ++j) {
          Real re[Vec::count], im[Vec::count];
          (directions[j][n].re * amplitudes[j]).store(re);
          (directions[j][n].im * amplitudes[j]).store(im);
          for (int lane = 0; lane < block.used; ++lane) {
            for (Index q = block.first[lane]; q < block.first[lane] + block.size[lane]; ++q)
              context_.precoder.set((q * antennas + n) * rows + columns[j], {re[lane], im[lane]});
          }
        }
      }
    });
  }

 private:
  static Index most_rows(const StreamLayout& layout) {
    Index most = 0;
    for (Index user = 0; user < layout.users(); ++user) most = std::max(most, layout.rows_of(user));
    return most;
  }

  Streams make_streams() const {
    Streams streams = powers_.make_streams();
    streams.directions.resize(length(blocks_) * streams_ * stride_ * sizeof(Entry));
    return streams;
  }
  Rows<Real> directions_of(Streams& streams, Index b) const {
    return {reinterpret_cast<Entry*>(streams.directions.data()) + b * streams_ * stride_, stride_};
  }
  // The channel is packed again whenever the antennas of positive weight have changed.
  template <class Body>
  void for_each_job(Streams& streams, RatePrices prices, Body body) {
    Indices on = indices_where(channel_.antennas, [&](Index n) { return prices.weights[n] > 0; });
    Vector<Vec> per_watt, roots;
    for (const Index n : on) {
      per_watt.push_back(Vec::all(1 / prices.weights[n]));
      roots.push_back(Vec::all(std::sqrt(prices.weights[n])));
    }
    const bool is_packed = active_ && active_->antennas == on;
    if (!is_packed) active_.emplace(std::move(on), layout_, deployment_);
    context_.executor.run(length(blocks_), [&](Index b, int thread) {
      context_.interrupt.check();
      const Block& block = blocks_[b];
      const BundleJob<Real> job{block,
                                *active_,
                                per_watt.data(),
                                roots.data(),
                                from_row<Real>(packed_, block.offset * channel_.users),
                                from_row<Real>(receivers_, block.offset * streams_),
                                directions_of(streams, b),
                                from_row<Real>(last_weighted_, block.offset * streams_),
                                from_row<Real>(last_plain_, block.offset * streams_)};
      const auto pack =
          channel_.precision == Precision::full ? pack_bundles<double, Real> : pack_bundles<float, Real>;
      if (!is_packed) pack(channel_, layout_, block, active_->antennas, job.channel);
      if (!solvers_[thread])
        solvers_[thread] =
            make_pooled<BundleSolver<Real>>(context_, layout_, deployment_, blocks_[0].depth());
      body(*solvers_[thread], job, powers_.view_of(streams, b, prices.user_weights));
    });
  }

  // Stream j's column on the first subcarrier of each bundle, within its cluster. Where that is not zero it
  // becomes the direction, which the next pass normalises. Returns its power.
  Vec take_column(const BundleJob<Real>& job, Index j, const Number* earlier,
                  typename Vec::Less is_served) const {
    const Index column = layout_.column_of(j);
    Vector<Entry> entries;
    Vec power = Vec::all(0);
    for (const Index n : job.active.antennas) {
      const auto at = [&](int lane) {
        return deployment_.may_serve(column, n)
                   ? earlier[(job.block.first[lane] * channel_.antennas + n) * channel_.users + column]
                   : 0;
      };
      entries.push_back({job.block.in_lanes(0, [&](int lane) { return at(lane).real(); }),
                         job.block.in_lanes(0, [&](int lane) { return at(lane).imag(); })});
      power = power + where(is_served, entries.back().norm());
    }
    for (Index p = 0; p < length(entries); ++p) {
      Entry& v = job.directions[j][job.active.antennas[p]];
      v = {where(power > 0, entries[p].re, v.re), where(power > 0, entries[p].im, v.im)};
    }
    return power;
  }

  KernelContext context_;
  const Channel& channel_;
  const StreamLayout& layout_;
  const Deployment& deployment_;
  Index users_, streams_, stride_;  // the last is that of the directions' rows
  BundlePowers<Real> powers_;
  const Vector<Block>& blocks_;
  std::optional<ActiveAntennas> active_;
  OwnedRows<Real> packed_, receivers_, last_weighted_, last_plain_;
  Vector<std::shared_ptr<BundleSolver<Real>>> solvers_;  // one for each thread
};

}  // namespace cfcore
