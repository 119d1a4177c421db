// Central processing: the APs of a cluster precode from all of their estimates. Threads share out the blocks,
// or in a large network the clusters of each block.
#pragma once

#include <utility>

#include "models/sinr/group_solver.hpp"

namespace cfcore {

class Central final : public SinrKernel {
  // From so many clusters, and entries of a subcarrier's channel, the threads work on one block at a time.
  static constexpr Index many_clusters = 16, many_entries = 4096;
  static constexpr Index most_parts = 16;  // into which the clusters are cut

 public:
  Central(const KernelContext& context, const Deployment& deployment)
      : blocks_(context),
        deployment_(deployment),
        room_(largest_cluster(deployment)),
        errors_(context.executor.size()),
        bands_(context.executor.size()),
        solvers_(context.executor.size()) {}

  bool offers_single() const override { return blocks_.offers_single(); }

  SinrSums run(const SinrTask& task) override {
    blocks_.begin(task);
    return task.precision == Precision::full ? run_in<double>(task) : run_in<float>(task);
  }

 private:
  // The clusters of one band, and what a chunk of blocks has summed for them.
  template <class Real>
  struct BandSums {
    const Index* users = nullptr;  // whose streams the groups have
    Vector<Group> groups;
    Vector<GroupSums<Real>> of_groups;
    Index parts = 1;  // runs of groups, each of which one thread takes. The next two have an entry for each.
    Vector<Vector<Real>> among_users;
    Vector<double> conditions;
    Whitened<Real> whitened;
    Indices all_rows;  // of that
  };

  // The blocks of one band that one thread takes in a row.
  template <class Real>
  struct Stretch {
    const Scope& scope;
    ErrorBlocks& errors;
    BandSums<Real>& band;
    int thread;
    bool is_alone;  // no other chunk runs, so the other threads can help
  };

  static GroupRoom largest_cluster(const Deployment& deployment) {
    Indices antennas(deployment.clusters()), streams(deployment.clusters());
    for (const Index cluster : deployment.cluster_of) ++streams[cluster];
    for (Index cluster = 0; cluster < deployment.clusters(); ++cluster) {
      for (const Index ap : deployment.ap_of)
        antennas[cluster] += deployment.in_cluster[cluster * deployment.aps() + ap];
    }
    return {*std::max_element(antennas.begin(), antennas.end()),
            *std::max_element(streams.begin(), streams.end())};
  }

  bool has_many_clusters() const {
    const Channel& channel = blocks_.channel;
    return deployment_.clusters() >= many_clusters &&
           channel.antennas * channel.schedule.most_users >= many_entries;
  }

  Index most_chunks(const SinrTask& task, Index blocks) const {
    if (has_many_clusters()) return 1;
    // A chunk prepares and adds up about as much as a block computes, so it should have several.
    const Index size = length(task.hessian_antennas) + blocks_.channel.users;
    return std::min({blocks, blocks_.chunks_that_fit(size * size), std::max<Index>(2, blocks / 4)});
  }

  template <class Real>
  SinrSums run_in(const SinrTask& task) {
    const Schedule& schedule = blocks_.channel.schedule;
    const Vector<Place>& places = blocks_.places<Real>();
    const auto index_of = [&](Index block) { return task.sample.phase + block * task.sample.stride; };
    const Index blocks = blocks_.sampled_blocks<Real>(task.sample), chunks = most_chunks(task, blocks);
    Indices band_of(blocks_.executor.size(), -1);  // that each thread is prepared for
    const auto sum_blocks = [&](Index block, Index end, int thread) {
      SinrSums sums(blocks_.channel, task);
      if (!errors_[thread]) errors_[thread].emplace(blocks_.channel, deployment_);
      while (block < end) {
        const Index band = places[index_of(block)].band;
        const Scope scope{task, task.antennas, schedule.users_of(schedule.bands[band]),
                          places[index_of(block)].users};
        const Stretch<Real> stretch{scope, *errors_[thread], bands_.get<Real>(thread), thread, chunks == 1};
        begin(stretch, std::exchange(band_of[thread], band) != band);
        for (; block < end && places[index_of(block)].band == band; ++block)
          add_block(stretch, index_of(block));
        finish(stretch, sums);
      }
      return sums;
    };
    SinrSums sums = blocks_.sum_chunks<SinrSums>(blocks, chunks, sum_blocks);
    if (task.sample.stride > 1) sums.scale(blocks_.sample_weight<Real>(task.sample));
    return sums;
  }

  // Calls body(group, part, thread) for each group. The parts do not depend on the number of threads.
  template <class Real, class Body>
  void for_each_group(const Stretch<Real>& stretch, Body body) {
    const Index groups = length(stretch.band.groups), parts = stretch.band.parts;
    const auto run_part = [&](Index part, int thread) {
      for (Index g = groups * part / parts; g < groups * (part + 1) / parts; ++g) body(g, part, thread);
    };
    parts == 1 ? run_part(0, stretch.thread) : blocks_.executor.run(parts, run_part);
  }

  template <class Real>
  void begin(const Stretch<Real>& stretch, bool is_new) {
    const Scope& scope = stretch.scope;
    BandSums<Real>& band = stretch.band;
    if (is_new) {
      stretch.errors.prepare(scope);
      band.all_rows = all_indices(stretch.errors.whitening.rows());
      if (band.users != scope.users) band.groups = clusters(scope);
      band.users = scope.users;
      band.of_groups.resize(band.groups.size());
    }
    const Index parts = band.parts =
        stretch.is_alone ? std::min({length(band.groups), blocks_.chunks, most_parts}) : 1;
    band.conditions.assign(parts, stretch.errors.condition);
    band.among_users.resize(parts);
    for (Vector<Real>& tiles : band.among_users)
      tiles.assign(scope.task.hessian_antennas.empty() ? 0 : hessian_storage(scope.user_count), 0);
    for_each_group(stretch, [&](Index g, Index, int) {
      if (is_new) complete(band.groups[g], scope, stretch.errors);
      band.of_groups[g].reset(band.groups[g], scope, false);
    });
  }

  template <class Real>
  void add_block(const Stretch<Real>& stretch, Index number) {
    const SinrTask& task = stretch.scope.task;
    BandSums<Real>& band = stretch.band;
    const LoopSplitter helpers = stretch.is_alone ? LoopSplitter(blocks_.executor) : LoopSplitter();
    const Block<Real> block = blocks_.load<Real>(number, task.antennas, stretch.thread, helpers);
    if (task.writes &&
        blocks_.channel.schedule.full) {  // now, so that it is still in the cache when it is written
      const PrecoderWriter writer(blocks_.channel, block, blocks_.precoder);
      helpers.split(blocks_.channel.antennas, 1, LoopSplitter::Load::even,
                    blocks_.channel.antennas * block.users,
                    [&](Index begin, Index end, Index) { writer.clear_rows(begin, end); });
    }
    // Clusters overlap, so they share the whitening. In a large network that would not fit in the cache.
    const Rows<Real> whitened =
        has_many_clusters() ? Rows<Real>()
                            : band.whitened.of(stretch.scope, stretch.errors, block, band.all_rows, helpers);
    const LoopSplitter within_group = band.parts == 1 ? helpers : LoopSplitter();
    for_each_group(stretch, [&](Index g, Index part, int thread) {
      const double condition = solvers_.get<Real>(thread, blocks_, room_)
                                   .add({stretch.scope, stretch.errors, band.groups[g], within_group}, block,
                                        band.of_groups[g], band.among_users[part], whitened);
      band.conditions[part] = std::max(band.conditions[part], condition);
    });
  }

  template <class Real>
  void finish(const Stretch<Real>& stretch, SinrSums& sums) {
    const Scope& scope = stretch.scope;
    const BandSums<Real>& band = stretch.band;
    for_each_group(stretch, [&](Index g, Index, int) {
      add_stream_terms(band.groups[g], band.of_groups[g], scope, stretch.errors, sums);
      add_moments(band.groups[g], scope, band.of_groups[g].solved, sums.solved);
      if (scope.task.writes) add_moments(band.groups[g], scope, band.of_groups[g].measured, sums.measured);
    });
    for (const double condition : band.conditions) sums.condition = std::max(sums.condition, condition);
    if (scope.task.hessian_antennas.empty()) return;
    ErrorCurvature of_errors(scope, stretch.errors);
    for (Index g = 0; g < length(band.groups); ++g)
      add_group_curvature(band.groups[g], band.of_groups[g], scope, stretch.errors, of_errors,
                          sums.curvature);
    of_errors.finish(sums);
    for (const Vector<Real>& tiles : band.among_users)
      add_curvature_among_users(tiles, scope, sums.curvature);
  }

  // With only their streams.
  Vector<Group> clusters(const Scope& scope) const {
    Vector<Group> groups;
    Indices group_of(deployment_.clusters(), -1);
    for (Index slot = 0; slot < scope.user_count; ++slot) {
      Index& number = group_of[deployment_.cluster_of[scope.users[slot]]];
      if (number < 0) number = length(groups), groups.emplace_back();
      groups[number].streams.push_back(slot);
    }
    return groups;
  }

  void complete(Group& group, const Scope& scope, const ErrorBlocks& errors) const {
    group.centres.resize(length(group.streams) * scope.user_count);
    for (Index j = 0; j < length(group.streams); ++j)
      group.centres[j * scope.user_count + group.streams[j]] =
          scope.task.expected_mse[scope.users[group.streams[j]]];
    find_rows(group, scope, errors, deployment_);
  }

  template <class Real>
  static void add_moments(const Group& group, const Scope& scope, const Vector<Real>& totals,
                          Moments& moments) {
    const Real* next = totals.data();
    for (const Index stream : group.streams) {
      double* const squares = &moments.squares(0, scope.users[stream]);
      for (Index slot = 0; slot < scope.user_count; ++slot) squares[scope.users[slot]] += *next++;
    }
    for (const Index stream : group.streams) {
      moments.real(scope.users[stream], scope.users[stream]) += *next++;
      moments.imaginary(scope.users[stream], scope.users[stream]) += *next++;
    }
  }

  BlockedChannel blocks_;
  const Deployment& deployment_;
  GroupRoom room_;
  Vector<std::optional<ErrorBlocks>> errors_;  // for each thread
  PerThread<BandSums> bands_;
  PerThread<GroupSolver> solvers_;
};

}  // namespace cfcore
