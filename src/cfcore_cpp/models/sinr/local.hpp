// Local processing: each AP precodes from its own estimates, and knows of the others only their means.
// Threads share out the APs. A first loop over the blocks finds the means, and a second the directions.
#pragma once

#include "models/sinr/group_solver.hpp"
#include "models/sinr/team.hpp"

namespace cfcore {

class Local final : public SinrKernel {
 public:
  Local(const KernelContext& context, const Deployment& deployment)
      : blocks_(context), deployment_(deployment), solvers_(context.executor.size()) {}

  bool offers_single() const override { return blocks_.offers_single(); }

  SinrSums run(const SinrTask& task) override {
    const Schedule& schedule = blocks_.channel.schedule;
    blocks_.begin(task);
    if (task.writes && schedule.full) blocks_.clear_precoder();  // an AP writes only its own users
    if (task.precision == Precision::single) blocks_.keep_all();
    antennas_of_.assign(deployment_.aps(), {});
    for (const Index antenna : task.antennas) antennas_of_[deployment_.ap_of[antenna]].push_back(antenna);
    SinrSums sums(blocks_.channel, task);
    for (Index index = 0; index < length(schedule.bands); ++index) {
      const Band& band = schedule.bands[index];
      const Index first = length(sums.mixing), count = deployment_.aps() * band.users * band.users;
      sums.mixing.resize(first + count);
      if (task.mixing) std::copy_n(task.mixing + first, count, &sums.mixing[first]);
      const Index* const users = schedule.users_of(band);
      Job job{task, index, band, users, &sums.mixing[first], {deployment_, users, band.users, band.count},
              {}};
      SinrSums own = task.precision == Precision::full ? run_band<double>(job) : run_band<float>(job);
      combine_aps(job, own);
      sums += own;
    }
    return sums;
  }

 private:
  // The work on one band, which is number `index` of the schedule.
  struct Job {
    const SinrTask& task;
    Index index;
    const Band& band;
    const Index* users;
    Number* mixing;
    TeamStatistics team;
    Table coupling;  // of the antennas
  };

  template <class Real, class Body>
  void for_each_block(const Job& job, const Indices& antennas, int thread, Body body) {
    const Vector<Place>& places = blocks_.places<Real>();
    auto place = std::partition_point(places.begin(), places.end(),
                                      [&](const Place& p) { return p.band < job.index; });
    for (; place != places.end() && place->band == job.index; ++place)
      body(blocks_.load<Real>(place - places.begin(), antennas, thread));
  }

  Group streams_of(const Job& job, Index ap) const {
    Group group;
    group.streams =
        indices_where(job.band.users, [&](Index slot) { return deployment_.serves(ap, job.users[slot]); });
    return group;
  }

  // Fills the job's team statistics, and returns how much rounding errors may grow.
  template <class Real>
  double find_means(Job& job) {
    const Indices none;
    const SinrTask& task = job.task;
    const SinrTask plain{{task.weights, task.antennas, none, task.precision}, task.uplink};
    Vector<double> conditions(deployment_.aps());
    blocks_.executor.run(deployment_.aps(), [&](Index ap, int thread) {
      Indices on = antennas_of_[ap];
      on.erase(std::remove_if(on.begin(), on.end(), [&](Index n) { return task.weights[n] == 0; }), on.end());
      const Group group = streams_of(job, ap);
      if (on.empty() || group.streams.empty()) return;
      GroupSolver<Real>& own = solvers_.get<Real>(thread, blocks_, deployment_, deployment_.covariance_size);
      own.enter({plain, on, job.users, job.band.users}, {group});
      Vector<Real> totals;
      LaneSums<Real>::reset(totals, job.band.users * (job.band.users + 1));
      for_each_block<Real>(job, on, thread,
                           [&](const Block<Real>& block) { own.add_inverse(block, totals); });
      job.team.set_ap(ap, Vector<double>(totals.begin(), totals.end()), blocks_.interrupt);
      conditions[ap] = own.condition;
    });
    blocks_.executor.run(job.band.users,
                         [&](Index slot, int) { job.team.set_cluster(slot, blocks_.interrupt); });
    return *std::max_element(conditions.begin(), conditions.end()) + job.team.condition();
  }

  template <class Real>
  SinrSums run_band(Job& job) {
    const SinrTask& task = job.task;
    const double condition = task.mixing ? 0 : find_means<Real>(job);
    const Index size = length(task.hessian_antennas);
    job.coupling = job.team.make_coupling(size);
    const auto sum_aps = [&](Index begin, Index end, int thread) {
      SinrSums sums(blocks_.channel, task);
      sums.condition = condition;
      if (size > 0) sums.coupling = job.team.make_coupling(job.band.users);
      for (Index ap = begin; ap < end; ++ap) {
        const Scope scope{task, antennas_of_[ap], job.users, job.band.users};
        const Group group = aimed_group(job, ap);
        if (scope.antennas.empty() || group.streams.empty()) continue;
        GroupSolver<Real>& own =
            solvers_.get<Real>(thread, blocks_, deployment_, deployment_.covariance_size);
        own.enter(scope, {group});
        for_each_block<Real>(job, scope.antennas, thread, [&](const Block<Real>& block) { own.add(block); });
        add_ap(job, ap, own.groups[0], own.sums_of(0), scope, own.errors, sums);
        sums.condition = std::max(sums.condition, own.condition);
      }
      return sums;
    };
    // Every chunk has sums over all antennas, so their number must not grow with the network.
    const Index most = size > 0 ? 4 : 8;
    return blocks_.sum_chunks<SinrSums>(deployment_.aps(), most, sum_aps);
  }

  Group aimed_group(Job& job, Index ap) const {
    Group group = streams_of(job, ap);
    const Index users = job.band.users;
    for (const Index stream : group.streams) {
      Number* const aim = job.mixing + (ap * users + stream) * users;
      if (!job.task.mixing) job.team.find_aim(ap, stream, aim);
      group.aims.insert(group.aims.end(), aim, aim + users);
      for (Index slot = 0; slot < users; ++slot)
        group.centres.push_back(job.task.mixing ? 0 : job.team.mean_mse(slot, stream));
    }
    return group;
  }

  // Adds the AP's variances, and its mean of h v.
  static void add_ap(Job& job, Index ap, const Group& group, GroupSums own, const Scope& scope,
                     const ErrorBlocks& errors, SinrSums& sums) {
    if (!group.hessian_rows.empty()) job.team.add_ap_response(ap, group, own, job.coupling, sums.coupling);
    add_group(group, own, scope, errors, sums);
    const auto samples = static_cast<double>(job.band.count);
    const auto add_moments = [&](const double* next, Moments& moments) {
      for (Index link = 0; link < length(group.aims); ++link, next += 3) {
        const Index k = job.users[link % job.band.users], j = job.users[group.streams[link / job.band.users]];
        const Number offset = Number(next[0], next[1]) / samples;
        const Number received = group.aims[link] - group.centres[link] - offset;
        moments.real(k, j) += received.real();
        moments.imaginary(k, j) += received.imag();
        moments.squares(k, j) += std::max(next[2] - samples * std::norm(offset), 0.0);
      }
    };
    add_moments(own.solved.data(), sums.solved);
    if (job.task.writes) add_moments(own.measured.data(), sums.measured);
  }

  // Turns those into the sums that central processing gives, for APs that fade independently.
  void combine_aps(const Job& job, SinrSums& sums) const {
    const auto samples = static_cast<double>(job.band.count);
    const auto convert = [&](Moments& moments, bool known) {
      for (Index stream = 0; stream < job.band.users; ++stream) {
        for (Index slot = 0; slot < job.band.users; ++slot) {
          const Index k = job.users[slot], j = job.users[stream];
          Number mse = known ? job.team.mean_mse(slot, stream)
                             : Number(k == j) - Number(moments.real(k, j), moments.imaginary(k, j));
          if (k == j) mse -= job.task.expected_mse[k];
          moments.real(k, j) = samples * mse.real();
          moments.imaginary(k, j) = samples * mse.imag();
          moments.squares(k, j) += samples * std::norm(mse);
        }
      }
    };
    convert(sums.solved, !job.task.mixing);
    if (job.task.writes) convert(sums.measured, false);
    for (Index stream = 0; !job.task.hessian_antennas.empty() && stream < job.band.users; ++stream) {
      blocks_.interrupt.check();
      job.team.add_cluster_response(stream, job.task.hessian_antennas, job.coupling, sums.coupling,
                                    sums.curvature);
    }
  }

  BlockedChannel blocks_;
  const Deployment& deployment_;
  PerThread<GroupSolver> solvers_;
  Vector<Indices> antennas_of_;  // for each AP, those that the pass evaluates
};

}  // namespace cfcore
