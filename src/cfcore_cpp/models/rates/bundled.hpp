// Runs the solver over all blocks of bundles, on several threads.
#pragma once

#include <optional>

#include "models/rates/bundle_solver.hpp"

namespace cfcore {

class Bundled final : public RateKernel {
  using Vec = Lanes<double>;
  using Entry = Complex<double>;

 public:
  Bundled(const KernelContext& context, const StreamLayout& layout, const Deployment& deployment)
      : context_(context),
        channel_(context.channel),
        layout_(layout),
        deployment_(deployment),
        blocks_(cut_into_blocks(layout)),
        packed_(total_depth() * channel_.users, channel_.antennas),
        receivers_(total_depth() * layout.streams(), most_rows(layout)),
        solvers_(context.executor.size()) {}

  Directions start(const double* weights, const Number* earlier, double* powers) override {
    const Index doubles = length(blocks_) * layout_.streams() * padded(channel_.antennas) * 2 * Vec::count;
    Directions directions{Vector<double>(doubles), Vector<double>(doubles)};
    for_each_job(weights, directions, [&](BundleSolver& solver, const BundleJob& job) {
      solver.start(job);
      if (earlier) take_columns(job, earlier, powers);
    });
    return directions;
  }

  void run(const double* weights, const double* powers, const DirectionStep* step, Directions& directions,
           StreamGains& gains) override {
    for_each_job(weights, directions, [&](BundleSolver& solver, const BundleJob& job) {
      if (step) solver.step_directions(job, *step, gains);
      solver.find_receivers(job, powers, gains);
    });
  }

  Table antenna_power(const Directions& directions, const double* powers) override {
    const Index antennas = channel_.antennas, streams = layout_.streams(),
                chunks = std::min(context_.chunks, length(blocks_));
    Vector<double> weighted(powers, powers + layout_.bundles() * streams);
    for (Index i = 0; i < length(weighted); ++i)
      weighted[i] *=
          static_cast<double>(layout_.size_of(i / streams)) / static_cast<double>(channel_.subcarriers);
    Vector<Table> parts(chunks, Table(antennas, layout_.users()));
    context_.executor.run(chunks, [&](Index chunk, int) {
      Vector<Vec> sums(antennas * layout_.users(), Vec::all(0));
      for (Index b = length(blocks_) * chunk / chunks; b < length(blocks_) * (chunk + 1) / chunks; ++b) {
        for (Index j = 0; j < streams; ++j) {
          const Vec power = blocks_[b].of_bundles(weighted.data(), streams, j);
          const Entry* const v = rows_of(directions.present, b)[j];
          Vec* const own = &sums[layout_.user_of_stream[j] * antennas];
          for (const Index n : active_->antennas) own[n] = own[n] + v[n].norm() * power;
        }
      }
      for (Index i = 0; i < length(sums); ++i) {
        for (int lane = 0; lane < Vec::count; ++lane) parts[chunk].values[i] += sums[i][lane];
      }
    });
    for (Index chunk = 1; chunk < chunks; ++chunk) {
      for (Index i = 0; i < length(parts[0].values); ++i) parts[0].values[i] += parts[chunk].values[i];
    }
    return std::move(parts[0]);
  }

  void write(const Directions& directions, const double* powers, double magnitude) override {
    const Index antennas = channel_.antennas, rows = channel_.users, streams = layout_.streams();
    context_.executor.run(length(blocks_), [&](Index b, int) {
      const BundleBlock& block = blocks_[b];
      const Rows<double> own = rows_of(directions.present, b);
      for (int lane = 0; lane < block.used; ++lane) {
        context_.precoder.clear(block.size[lane] * antennas * rows, block.first[lane] * antennas * rows);
        for (Index j = 0; j < streams; ++j) {
          const double amplitude = magnitude * std::sqrt(powers[block.bundle[lane] * streams + j]);
          if (amplitude == 0) continue;
          for (Index q = block.first[lane]; q < block.first[lane] + block.size[lane]; ++q) {
            for (Index n = 0; n < antennas; ++n)
              context_.precoder.set((q * antennas + n) * rows + column_of(j),
                                    amplitude * Number(own[j][n].re[lane], own[j][n].im[lane]));
          }
        }
      }
    });
  }

 private:
  static Index most_rows(const StreamLayout& layout) {
    Index most = 0;
    for (Index user = 0; user < layout.users(); ++user)
      most = std::max(most, layout.first_row[user + 1] - layout.first_row[user]);
    return most;
  }
  Index total_depth() const { return blocks_.back().offset + blocks_.back().depth(); }
  Index column_of(Index stream) const {
    const Index user = layout_.user_of_stream[stream];
    return layout_.first_row[user] + stream - layout_.first_stream[user];
  }

  Rows<double> rows_of(const Vector<double>& values, Index block) const {
    const Index stride = padded(channel_.antennas);
    return {reinterpret_cast<Entry*>(const_cast<double*>(values.data())) + block * layout_.streams() * stride,
            stride};
  }

  // The channel is packed again whenever the antennas of positive weight have changed.
  template <class Body>
  void for_each_job(const double* weights, Directions& directions, Body body) {
    Indices on = indices_where(channel_.antennas, [&](Index n) { return weights[n] > 0; });
    Vector<double> prices(channel_.antennas);
    for (const Index n : on) prices[n] = 1 / weights[n];
    const bool is_packed = active_ && active_->antennas == on;
    if (!is_packed) active_.emplace(std::move(on), layout_, deployment_);
    context_.executor.run(length(blocks_), [&](Index b, int thread) {
      context_.interrupt.check();
      const BundleBlock& block = blocks_[b];
      const BundleJob job{block,
                          *active_,
                          prices.data(),
                          from_row<double>(packed_, block.offset * channel_.users),
                          from_row<double>(receivers_, block.offset * layout_.streams()),
                          rows_of(directions.present, b),
                          rows_of(directions.last, b)};
      const auto pack = channel_.precision == Precision::full ? pack_bundles<double> : pack_bundles<float>;
      if (!is_packed) pack(channel_, layout_, block, active_->antennas, job.channel);
      if (!solvers_[thread])
        solvers_[thread] = make_pooled<BundleSolver>(context_, layout_, deployment_, blocks_[0].depth());
      body(*solvers_[thread], job);
    });
  }

  // From the first subcarrier of each bundle, within the user's cluster.
  void take_columns(const BundleJob& job, const Number* earlier, double* powers) const {
    const BundleBlock& block = job.block;
    const Index antennas = channel_.antennas, streams = layout_.streams();
    for (Index j = 0; j < streams; ++j) {
      const Index column = column_of(j);
      const auto entry = [&](int lane, Index n) {
        return deployment_.may_serve(column, n)
                   ? earlier[(block.first[lane] * antennas + n) * channel_.users + column]
                   : 0;
      };
      for (int lane = 0; lane < block.used; ++lane) {
        double& power = powers[block.bundle[lane] * streams + j] = 0;
        if (!layout_.is_served(block.bundle[lane], layout_.user_of_stream[j])) continue;
        for (const Index n : job.active.antennas) power += std::norm(entry(lane, n));
        for (Index n = 0; n < antennas && power > 0; ++n) {
          double* const parts = reinterpret_cast<double*>(&job.directions[j][n]);
          parts[lane] = entry(lane, n).real() / std::sqrt(power);
          parts[Vec::count + lane] = entry(lane, n).imag() / std::sqrt(power);
        }
      }
    }
  }

  KernelContext context_;
  const Channel& channel_;
  const StreamLayout& layout_;
  const Deployment& deployment_;
  Vector<BundleBlock> blocks_;
  std::optional<ActiveAntennas> active_;
  OwnedRows<double> packed_, receivers_;
  Vector<std::shared_ptr<BundleSolver>> solvers_;  // one for each thread
};

}  // namespace cfcore
