// Finds the directions of some groups, block after block of one band, and sums what a pass needs of them.
#pragma once

#include <optional>

#include "kernels/lane_sums.hpp"
#include "models/sinr/group.hpp"
#include "models/sinr/regularised.hpp"

namespace cfcore {

// One thread's scratch space and the work on it. As in zero forcing, rows hold conj(y).
template <class Real>
class GroupSolver {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  using Totals = Vector<Real>;

 public:
  // `rows` is the most antennas in a scope.
  GroupSolver(const BlockedChannel& blocks, const Deployment& deployment, Index rows)
      : errors(blocks.channel, deployment),
        blocks_(blocks),
        deployment_(deployment),
        room_(blocks.channel.schedule.most_users),
        slots_(all_indices(room_)),
        inverse_(room_, blocks.interrupt),
        whitened_(rows, room_),
        filtered_(rows + room_, room_),
        directions_(rows + room_, room_),
        solved_(rows + room_, room_),
        aims_(room_, room_),
        mse_(room_, room_),
        by_user_(room_, rows),
        by_stream_(room_, rows) {}

  // Each group comes with its streams, aims and centres.
  void enter(const Scope& scope, Vector<Group> given) {
    scope_.emplace(scope);
    errors.prepare(scope.task, scope.antennas, scope.users, scope.user_count);
    const auto narrow = [](const Mixture& mixture, Totals& factors) {
      const auto* const parts = reinterpret_cast<const double*>(mixture.factor.data());
      factors.assign(parts, parts + 2 * mixture.factor.size());
    };
    narrow(errors.whitening, whitening_);
    narrow(errors.filtering, filtering_);
    scales_.resize(scope.user_count);
    for (Index slot = 0; slot < scope.user_count; ++slot)
      scales_[slot] = static_cast<Real>(std::sqrt(scope.task.uplink[scope.users[slot]]));
    condition = errors.condition;
    groups = std::move(given);
    totals_.resize(groups.size());
    for (Group& group : groups) find_rows(group, scope, errors, deployment_);
    restart();
  }

  // Sets the sums to zero, for more blocks of the same pass and band.
  void restart() {
    for (Index g = 0; g < length(groups); ++g) reset(groups[g], totals_[g]);
  }

  void add(const Block<Real>& block) {
    whiten(block);
    mix_rows<Real>(block.rows, errors.filtering, filtering_.data(), scales_.data(), block.users, filtered_);
    for (Index g = 0; g < length(groups); ++g) {
      const Group& group = groups[g];
      const Rows<Real> mse = find_mse_columns(group, block);
      multiply(filtered_, group.rows, length(group.rows), mse, length(group.streams), block.users,
               directions_);
      add_outer_products(group, totals_[g].outer);
      add_moments(group, mse, totals_[g].solved);
      if constexpr (std::is_same_v<Real, double>) {
        if (scope_->task.writes) write_and_measure(group, block, totals_[g].measured);
      }
      if (!group.hessian_rows.empty()) add_curvature(group, mse, totals_[g]);
    }
  }

  // In place of `add`, sums the lower triangle of the only group's inverse: real and imaginary parts.
  void add_inverse(const Block<Real>& block, Totals& totals) {
    whiten(block);
    invert(groups[0], block);
    push_inverse(block.users, totals);
  }

  GroupSums sums_of(Index g) const {
    const GroupTotals& own = totals_[g];
    const auto widen = [](const Totals& totals) { return Vector<double>(totals.begin(), totals.end()); };
    const Index size = length(groups[g].hessian_rows);
    GroupSums sums{
        widen(own.outer), widen(own.solved), widen(own.measured), widen(own.coupling), {size, size}};
    unpack_hessian(own.hessian.data(), size, 1, sums.curvature.values.data(), size);
    return sums;
  }

  ErrorBlocks errors;
  Vector<Group> groups;
  double condition = 0;

 private:
  struct GroupTotals {
    Totals outer, solved, measured, coupling, hessian;
  };

  static Entry all(Number value) { return {Vec::all(value.real()), Vec::all(value.imag())}; }

  void reset(const Group& group, GroupTotals& totals) const {
    const Index streams = length(group.streams), links = streams * scope_->user_count;
    LaneSums<Real>::reset(totals.outer, streams * group.entries);
    LaneSums<Real>::reset(totals.solved, 3 * links);
    LaneSums<Real>::reset(totals.measured, scope_->task.writes ? 3 * links : 0);
    LaneSums<Real>::reset(totals.coupling, deployment_.local ? 2 * links * length(group.hessian_rows) : 0);
    totals.hessian.assign(hessian_storage(length(group.hessian_rows)), 0);
  }

  void multiply(Rows<Real> a, const Indices& rows, Index count, Rows<Real> b, Index columns, Index depth,
                Rows<Real> product) const {
    multiply_rows<Real>(a, rows.data(), count, b, columns, depth, product, blocks_.interrupt);
  }

  void whiten(const Block<Real>& block) {
    mask_ = Vec::first(block.used);
    mix_rows<Real>(block.rows, errors.whitening, whitening_.data(), scales_.data(), block.users, whitened_);
  }

  void invert(const Group& group, const Block<Real>& block) {
    blocks_.interrupt.check();
    condition =
        std::max(condition, inverse_.form(whitened_, group.whitened, block.users, mask_).largest(block.used));
  }

  Rows<Real> find_mse_columns(const Group& group, const Block<Real>& block) {
    const Index users = scope_->user_count, streams = length(group.streams);
    // The pass that certifies takes the whole inverse, which also gives the exact condition.
    if (group.aims.empty() && group.hessian_rows.empty() && !scope_->task.writes &&
        inverse_.suits_columns(users, streams)) {
      blocks_.interrupt.check();
      const Vec growth = inverse_.form_columns(whitened_, group.whitened, users, group.streams, mask_, mse_);
      condition = std::max(condition, growth.largest(block.used));
      return mse_;
    }
    invert(group, block);
    if (group.aims.empty()) {
      if (streams == users) return inverse_.columns();
      for (Index j = 0; j < streams; ++j) std::copy_n(inverse_.columns()[group.streams[j]], users, mse_[j]);
      return mse_;
    }
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < users; ++k) aims_[j][k] = all(group.aims[j * users + k]);
    }
    multiply(aims_, slots_, streams, inverse_.columns(), users, users, mse_);
    return mse_;
  }

  CFCORE_KERNEL void push_inverse(Index users, Totals& totals) const {
    const Rows<Real> columns = inverse_.columns();
    LaneSums<Real> sums(totals);
    for (Index i = 0; i < users; ++i) {
      for (Index j = 0; j <= i; ++j) sums.push(columns[j][i].re), sums.push(columns[j][i].im);
    }
    sums.finish();
  }

  CFCORE_KERNEL void add_outer_products(const Group& group, Totals& totals) const {
    const Rows<Real> y = directions_;
    LaneSums<Real> sums(totals);
    for (Index j = 0; j < length(group.streams); ++j) {
      for (const Index s : group.spans) {
        const Index first = errors.spans[s].first_row, end = first + errors.spans[s].size;
        for (Index a = first; a < end; ++a) {
          const Entry own = y[a][j];
          for (Index b = first; b < a; ++b) {
            const Entry product = own * y[b][j].conj();
            sums.push(product.re), sums.push(product.im);
          }
          sums.push(own.norm());
        }
      }
    }
    sums.finish();
  }

  CFCORE_KERNEL void add_moments(const Group& group, Rows<Real> mse, Totals& totals) const {
    const Index users = scope_->user_count;
    LaneSums<Real> sums(totals);
    for (Index j = 0; j < length(group.streams); ++j) {
      for (Index k = 0; k < users; ++k) {
        const Entry rest = (mse[j][k] - all(group.centres[j * users + k])) * mask_;
        sums.push(rest.re), sums.push(rest.im), sums.push(rest.norm());
      }
    }
    sums.finish();
  }

  // An uplink power acts like the weight of a virtual antenna that only its user hears, so that zero
  // forcing's Hessian serves. This spoils `directions_`.
  void add_curvature(const Group& group, Rows<Real> mse, GroupTotals& totals) {
    const Index users = scope_->user_count, streams = length(group.streams), first = length(scope_->antennas);
    const Indices& rows = group.hessian_rows;
    const Index real_rows = length(rows) - users;
    if (group.aims.empty() && streams == users) {
      for (Index p = 0; p < real_rows; ++p) std::copy_n(directions_[rows[p]], users, solved_[rows[p]]);
    } else {
      multiply(filtered_, rows, real_rows, inverse_.columns(), users, users, solved_);
    }
    for (Index k = 0; k < users; ++k) {
      std::fill_n(filtered_[first + k], users, Entry::zero());
      filtered_[first + k][k].re = mask_;
      for (Index i = 0; i < users; ++i)
        solved_[first + k][i] = inverse_.columns()[k][i] - filtered_[first + k][i];
      for (Index j = 0; j < streams; ++j) directions_[first + k][j] = mse[j][k].conj();
    }
    for (Index j = 0; j < streams; ++j) {
      const Vec amplitude = Vec::all(std::sqrt(scope_->task.downlink[scope_->users[group.streams[j]]]));
      for (const Index row : rows) directions_[row][j] = directions_[row][j] * amplitude;
    }
    add_hessian<Real>({filtered_, solved_, users, directions_, streams}, rows, totals.hessian.data(),
                      blocks_.interrupt);
    if (deployment_.local) add_coupling(group, totals.coupling);
  }

  // How each Hessian row moves the mean of h v, which is all that the other APs notice.
  CFCORE_KERNEL void add_coupling(const Group& group, Totals& totals) const {
    LaneSums<Real> sums(totals);
    for (Index j = 0; j < length(group.streams); ++j) {
      for (const Index row : group.hessian_rows) {
        const Entry amplitude = directions_[row][j].conj();
        for (Index k = 0; k < scope_->user_count; ++k) {
          const Entry moved = solved_[row][k] * amplitude;
          sums.push(moved.re), sums.push(moved.im);
        }
      }
    }
    sums.finish();
  }

  void write_and_measure(const Group& group, const Block<Real>& block, Totals& totals) {
    const Scope& scope = *scope_;
    const Index users = scope.user_count, streams = length(group.streams), count = length(group.on);
    const PrecoderWriter writer(blocks_.channel, block, blocks_.precoder);
    Vector<double> amplitudes;
    for (const Index stream : group.streams)
      amplitudes.push_back(std::sqrt(scope.task.downlink[scope.users[stream]]));
    const Vec magnitude = Vec::all(scope.task.magnitude);
    for (Index p = 0; p < count; ++p) {
      const Index antenna = scope.antennas[group.on[p]];
      for (Index k = 0; k < users; ++k) by_user_[k][p] = block.rows[antenna][k].conj() * Vec::all(scales_[k]);
      for (Index j = 0; j < streams; ++j) {
        const double amplitude = amplitudes[j];
        Entry weight = directions_[group.on[p]][j].conj() *
                       Vec::all(scope.task.weights[antenna] * amplitude) * magnitude;
        if (scope.task.rounds) weight = {rounded(weight.re), rounded(weight.im)};
        if (streams < users) writer.write(antenna, group.streams[j], weight);
        solved_[0][j] = weight.conj();
        by_stream_[j][p] = weight * Vec::all(1 / (scope.task.magnitude * amplitude));
      }
      if (streams == users) writer.write_row(antenna, solved_[0], 1);
    }
    multiply(by_stream_, slots_, streams, by_user_, users, count, aims_);
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < users; ++k) {
        const Number aim = group.aims.empty() ? Number(k == group.streams[j]) : group.aims[j * users + k];
        aims_[j][k] = all(aim) - aims_[j][k];
      }
    }
    add_moments(group, aims_, totals);
  }

  static Vec rounded(Vec values) {
    Real lanes[Vec::count];
    values.store(lanes);
    for (Real& lane : lanes) lane = rounded_to_single(lane);
    return Vec::load(lanes);
  }

  const BlockedChannel& blocks_;
  const Deployment& deployment_;
  std::optional<Scope> scope_;
  Index room_;
  Indices slots_;
  RegularisedInverse<Real> inverse_;
  OwnedRows<Real> whitened_, filtered_, directions_, solved_, aims_, mse_, by_user_, by_stream_;
  Totals whitening_, filtering_, scales_;
  Vector<GroupTotals> totals_;
  Vec mask_ = Vec::all(0);
};

}  // namespace cfcore
