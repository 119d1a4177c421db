// Local processing: each AP precodes from its own estimates, and knows of the others only their means.
// Threads share out the APs. A first loop over the blocks finds the means, and a second the directions.
#pragma once

#include <numeric>

#include "models/sinr/group_solver.hpp"
#include "models/sinr/team.hpp"

namespace cfcore {

class Local final : public SinrKernel {
 public:
  Local(const KernelContext& context, const Deployment& deployment)
      : blocks_(context),
        deployment_(deployment),
        room_{deployment.covariance_size, context.channel.schedule.most_users},
        team_(deployment),
        scratch_(context.executor.size()),
        solvers_(context.executor.size()) {}

  bool offers_single() const override { return blocks_.offers_single(); }

  SinrSums run(const SinrTask& task) override {
    const Schedule& schedule = blocks_.channel.schedule;
    blocks_.begin(task);
    if (task.writes && schedule.full) blocks_.clear_precoder();  // an AP writes only its own users
    // A copy pays from the second pass on, and a rule that is applied takes only one.
    if (task.precision == Precision::single || !task.writes) blocks_.keep_all(task.precision);
    antennas_of_.assign(deployment_.aps(), {});
    for (const Index antenna : task.antennas) antennas_of_[deployment_.ap_of[antenna]].push_back(antenna);
    SinrSums sums(blocks_.channel, task);
    for (Index index = 0, first = 0; index < length(schedule.bands); ++index) {
      const Band& band = schedule.bands[index];
      const Index count = deployment_.aps() * band.users * band.users;
      if (task.writes) sums.mixing.resize(first + count);
      Job job{task,
              index,
              band,
              schedule.users_of(band),
              task.mixing ? task.mixing + first : nullptr,
              task.writes ? &sums.mixing[first] : nullptr,
              {}};
      team_.begin(job.users, band.users, band.count);
      SinrSums own = task.precision == Precision::full ? run_band<double>(job) : run_band<float>(job);
      combine_aps(job, own);
      sums += own;
      first += count;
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
    const Number* given_mixing;  // of an earlier design, or null
    Number* found_mixing;        // where it is to be kept, or null
    Table coupling;              // of the antennas
    double gain_error = 0;       // each AP adds a part
  };

  // What a thread needs in either precision.
  struct Scratch {
    Scratch(const KernelContext& context, const Deployment& deployment)
        : errors(context.channel, deployment),
          inverse(context.channel.schedule.most_users, context.interrupt) {}

    ErrorBlocks errors;
    SmallInverse inverse;
  };

  Scratch& scratch_of(int thread) {
    return scratch_[thread] ? *scratch_[thread] : scratch_[thread].emplace(blocks_, deployment_);
  }

  // Calls body(block, is_last).
  template <class Real, class Body>
  void for_each_block(const Job& job, const Scope& scope, int thread, Body body) {
    const Vector<Place>& places = blocks_.places<Real>();
    const auto first_of = [&](Index band) {
      return std::partition_point(places.begin(), places.end(),
                                  [&](const Place& p) { return p.band < band; }) -
             places.begin();
    };
    for (Index block = first_of(job.index), end = first_of(job.index + 1); block < end; ++block)
      body(blocks_.load<Real>(block, scope.antennas, thread), block + 1 == end);
  }

  Group streams_of(const Job& job, Index ap) const {
    Group group;
    group.streams =
        indices_where(job.band.users, [&](Index slot) { return deployment_.serves(ap, job.users[slot]); });
    return group;
  }

  // Fills the team statistics, and returns how much rounding errors may grow.
  template <class Real>
  double find_means(Job& job) {
    const Indices none;
    const SinrTask& task = job.task;
    const SinrTask plain{{task.weights, task.antennas, none, task.precision}, task.uplink};
    Vector<double> conditions(deployment_.aps()), gain_errors(deployment_.aps());
    blocks_.executor.run(deployment_.aps(), [&](Index ap, int thread) {
      Indices on = antennas_of_[ap];
      on.erase(std::remove_if(on.begin(), on.end(), [&](Index n) { return task.weights[n] == 0; }), on.end());
      Group group = streams_of(job, ap);
      if (on.empty() || group.streams.empty()) return;
      const Scope scope{plain, on, job.users, job.band.users};
      Scratch& scratch = scratch_of(thread);
      scratch.errors.prepare(scope);
      find_rows(group, scope, scratch.errors, deployment_);
      GroupSolver<Real>& solver = solvers_.get<Real>(thread, blocks_, room_);
      Vector<Real> sums(2 * hessian_storage(job.band.users));
      Real *const real = sums.data(), *const imaginary = real + length(sums) / 2;
      double condition = scratch.errors.condition;
      for_each_block<Real>(job, scope, thread, [&](const Block<Real>& block, bool is_last) {
        condition = std::max(condition,
                             solver.add_mse({scope, scratch.errors, group}, block, real, imaginary, is_last));
      });
      team_.set_ap(ap, real, imaginary, solver.summed_less_unit(), scratch.inverse);
      gain_errors[ap] = epsilon(solver.summed_less_unit() ? Precision::full : task.precision);
      conditions[ap] = condition;
    });
    job.gain_error = 2 * std::accumulate(gain_errors.begin(), gain_errors.end(), 0.0);
    team_.find_members();
    blocks_.executor.run(job.band.users, [&](Index column, int) { team_.sum_column(column); });
    blocks_.executor.run(
        job.band.users, [&](Index slot, int thread) { team_.set_cluster(slot, scratch_of(thread).inverse); });
    return *std::max_element(conditions.begin(), conditions.end()) + team_.condition(task.precision);
  }

  template <class Real>
  SinrSums run_band(Job& job) {
    const SinrTask& task = job.task;
    const double condition = task.mixing ? 0 : find_means<Real>(job);
    const Index size = length(task.hessian_antennas);
    job.coupling = team_.make_coupling(size);
    const auto sum_aps = [&](Index begin, Index end, int thread) {
      SinrSums sums(blocks_.channel, task);
      sums.condition = condition;
      sums.gain_error = job.gain_error;
      if (size > 0) sums.coupling = team_.make_coupling(job.band.users);
      GroupSums<Real> own;
      Vector<Real> among_users(size > 0 ? hessian_storage(job.band.users) : 0);
      for (Index ap = begin; ap < end; ++ap) add_ap(job, ap, thread, own, among_users, sums);
      add_curvature_among_users(among_users, {task, task.antennas, job.users, job.band.users},
                                sums.curvature);
      return sums;
    };
    // Every chunk has sums over all antennas, so their number must not grow with the network.
    const Index most = size > 0 ? 4 : 8;
    return blocks_.sum_chunks<SinrSums>(deployment_.aps(), most, sum_aps);
  }

  Group aimed_group(const Job& job, Index ap) const {
    Group group = streams_of(job, ap);
    const Index users = job.band.users;
    const auto place_of = [&](Index j) { return (ap * users + group.streams[j]) * users; };
    group.needs_all_means = job.given_mixing;
    if (!job.given_mixing) team_.aim(ap, group);
    for (Index j = 0; j < length(group.streams); ++j) {
      if (job.given_mixing)
        group.aims.insert(group.aims.end(), job.given_mixing + place_of(j),
                          job.given_mixing + place_of(j) + users);
      if (job.found_mixing) std::copy_n(&group.aims[j * users], users, job.found_mixing + place_of(j));
    }
    group.centres.resize(group.aims.size());
    return group;
  }

  // `own` is scratch space.
  template <class Real>
  void add_ap(Job& job, Index ap, int thread, GroupSums<Real>& own, Vector<Real>& among_users,
              SinrSums& sums) {
    const Scope scope{job.task, antennas_of_[ap], job.users, job.band.users};
    Group group = aimed_group(job, ap);
    if (scope.antennas.empty() || group.streams.empty()) return;
    ErrorBlocks& errors = scratch_of(thread).errors;
    errors.prepare(scope);
    find_rows(group, scope, errors, deployment_);
    own.reset(group, scope, true);
    GroupSolver<Real>& solver = solvers_.get<Real>(thread, blocks_, room_);
    sums.condition = std::max(sums.condition, errors.condition);
    for_each_block<Real>(job, scope, thread, [&](const Block<Real>& block, bool) {
      sums.condition = std::max(sums.condition, solver.add({scope, errors, group}, block, own, among_users));
    });
    add_stream_terms(group, own, scope, errors, sums);
    add_moments(job, group, own.solved, group.needs_all_means, sums.solved);
    if (job.task.writes) add_moments(job, group, own.measured, true, sums.measured);
    if (group.hessian_rows.empty()) return;
    ErrorCurvature of_errors(scope, errors);
    add_group_curvature(group, own, scope, errors, of_errors, sums.curvature);
    of_errors.finish(sums);
    team_.add_ap_response(ap, group, own.coupling.data(), job.coupling, sums.coupling, sums.curvature);
  }

  // Adds the AP's variances, and its mean of h v if that was summed. Otherwise the centres are the means.
  template <class Real>
  static void add_moments(const Job& job, const Group& group, const Vector<Real>& totals, bool has_means,
                          Moments& moments) {
    const auto samples = static_cast<double>(job.band.count);
    const Real* const means = totals.data() + length(group.aims);
    Index link = 0;
    for (const Index stream : group.streams) {
      for (Index slot = 0; slot < job.band.users; ++slot, ++link) {
        const Index k = job.users[slot], j = job.users[stream];
        double variance = totals[link];
        if (has_means) {
          const Number offset = Number(means[2 * link], means[2 * link + 1]) / samples;
          const Number received = group.aims[link] - group.centres[link] - offset;
          moments.real(k, j) += received.real();
          moments.imaginary(k, j) += received.imag();
          variance = std::max(variance - samples * std::norm(offset), 0.0);
        }
        moments.squares(k, j) += variance;
      }
    }
  }

  // Turns those into the sums that central processing gives, for APs that fade independently.
  void combine_aps(const Job& job, SinrSums& sums) const {
    const auto samples = static_cast<double>(job.band.count);
    const auto convert = [&](Moments& moments, bool known) {
      for (Index stream = 0; stream < job.band.users; ++stream) {
        for (Index slot = 0; slot < job.band.users; ++slot) {
          const Index k = job.users[slot], j = job.users[stream];
          Number mse = known ? team_.mean_mse(slot, stream)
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
      team_.add_cluster_response(stream, job.task.hessian_antennas, job.coupling, sums.coupling,
                                 sums.curvature);
    }
  }

  BlockedChannel blocks_;
  const Deployment& deployment_;
  GroupRoom room_;
  TeamStatistics team_;
  Vector<std::optional<Scratch>> scratch_;  // for each thread
  PerThread<GroupSolver> solvers_;
  Vector<Indices> antennas_of_;  // for each AP, those that the pass evaluates
};

}  // namespace cfcore
