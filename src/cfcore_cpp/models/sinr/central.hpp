// Central processing: the APs of a cluster precode from all of their estimates.
#pragma once

#include <utility>

#include "models/sinr/group_solver.hpp"

namespace cfcore {

class Central final : public SinrKernel {
 public:
  Central(const KernelContext& context, const Deployment& deployment)
      : blocks_(context), deployment_(deployment), solvers_(context.executor.size()) {}

  bool offers_single() const override { return blocks_.offers_single(); }

  SinrSums run(const SinrTask& task) override {
    blocks_.begin(task);
    return task.precision == Precision::full ? run_in<double>(task) : run_in<float>(task);
  }

 private:
  template <class Real>
  SinrSums run_in(const SinrTask& task) {
    const Schedule& schedule = blocks_.channel.schedule;
    const Vector<Place>& places = blocks_.places<Real>();
    const auto index_of = [&](Index block) { return task.sample.phase + block * task.sample.stride; };
    const Index blocks = blocks_.sampled_blocks<Real>(task.sample);
    Indices band_of(blocks_.executor.size(), -1);  // that each thread is prepared for
    const auto sum_blocks = [&](Index block, Index end, int thread) {
      auto& solver = solvers_.get<Real>(thread, blocks_, deployment_, blocks_.channel.antennas);
      SinrSums sums(blocks_.channel, task);
      while (block < end) {
        const Index band = places[index_of(block)].band;
        const Scope scope{task, task.antennas, schedule.users_of(schedule.bands[band]),
                          places[index_of(block)].users};
        if (std::exchange(band_of[thread], band) == band) {
          solver.restart();
        } else {
          solver.enter(scope, clusters(scope));
        }
        for (; block < end && places[index_of(block)].band == band; ++block) {
          const Block<Real> loaded = blocks_.load<Real>(index_of(block), task.antennas, thread);
          if (task.writes && schedule.full)  // now, so that it is still in the cache when it is written
            PrecoderWriter(blocks_.channel, loaded, blocks_.precoder).clear_rows(0, blocks_.channel.antennas);
          solver.add(loaded);
        }
        for (Index g = 0; g < length(solver.groups); ++g)
          add_cluster(solver.groups[g], solver.sums_of(g), scope, solver.errors, sums);
        sums.condition = std::max(sums.condition, solver.condition);
      }
      return sums;
    };
    // A chunk prepares and adds up about as much as a block computes, so it should have several.
    const Index size = length(task.hessian_antennas) + blocks_.channel.users;
    const Index most = std::min(blocks_.chunks_that_fit(size * size), std::max<Index>(2, blocks / 4));
    SinrSums sums = blocks_.sum_chunks<SinrSums>(blocks, most, sum_blocks);
    if (task.sample.stride > 1) sums.scale(blocks_.sample_weight<Real>(task.sample));
    return sums;
  }

  Vector<Group> clusters(const Scope& scope) const {
    Vector<Group> groups;
    for (Index slot = 0; slot < scope.user_count; ++slot) {
      const Index user = scope.users[slot];
      auto own = std::find_if(groups.begin(), groups.end(), [&](const Group& group) {
        return deployment_.cluster_of[scope.users[group.streams[0]]] == deployment_.cluster_of[user];
      });
      Group& group = own == groups.end() ? groups.emplace_back() : *own;
      group.streams.push_back(slot);
      group.centres.resize(group.centres.size() + scope.user_count);
      group.centres[group.centres.size() - scope.user_count + slot] = scope.task.expected_mse[user];
    }
    return groups;
  }

  static void add_cluster(const Group& group, const GroupSums& own, const Scope& scope,
                          const ErrorBlocks& errors, SinrSums& sums) {
    add_group(group, own, scope, errors, sums);
    const auto add_moments = [&](const double* next, Moments& moments) {
      for (const Index stream : group.streams) {
        for (Index slot = 0; slot < scope.user_count; ++slot) {
          for (Table* table : {&moments.real, &moments.imaginary, &moments.squares})
            (*table)(scope.users[slot], scope.users[stream]) += *next++;
        }
      }
    };
    add_moments(own.solved.data(), sums.solved);
    if (scope.task.writes) add_moments(own.measured.data(), sums.measured);
  }

  BlockedChannel blocks_;
  const Deployment& deployment_;
  PerThread<GroupSolver> solvers_;
};

}  // namespace cfcore
