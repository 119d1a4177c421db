// Finds the directions of one group on one block, and sums what a pass needs of them.
#pragma once

#include "models/sinr/group.hpp"
#include "models/sinr/mse.hpp"
#include "models/sinr/whitened.hpp"

namespace cfcore {

// The most that any group of a solve has.
struct GroupRoom {
  Index antennas, streams;
};

// A group, and what it belongs to.
struct GroupTask {
  const Scope& scope;
  const ErrorBlocks& errors;
  const Group& group;
  LoopSplitter splitter = {};
};

// One thread's scratch space and the work on it. As in zero forcing, rows hold conj(y). They are numbered by
// their positions in the group, so that the memory does not grow with the network.
template <class Real>
class GroupSolver {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;

 public:
  GroupSolver(const BlockedChannel& blocks, GroupRoom room)
      : blocks_(blocks),
        room_(room),
        users_(blocks.channel.schedule.most_users),
        numbers_(all_indices(std::max(room.antennas, users_))),
        mse_(room.antennas, users_, blocks.interrupt),
        columns_(room.streams, users_),
        scaled_(room.streams, users_),
        unfiltered_(room.antennas, room.streams),
        directions_(room.antennas, room.streams) {}

  // Returns how much rounding errors may grow. `among_users` gets that part of the curvature. `whitened` has
  // all rows, if the groups share them.
  double add(const GroupTask& task, const Block<Real>& block, GroupSums<Real>& sums,
             Vector<Real>& among_users, Rows<Real> whitened = {}) {
    const Group& group = task.group;
    const bool writes = task.scope.task.writes, has_hessian = !group.hessian_rows.empty();
    // The pass that certifies needs a bound on the condition, where a factor alone gives only an estimate.
    const double condition =
        factor(task, block, whitened, length(group.streams), !group.aims.empty() || has_hessian || writes);
    const Rows<Real> mse = find_mse_columns(task);
    find_directions(task, block, mse);
    add_outer_products(task, sums.outer);
    add_moments(task, mse, group.needs_all_means, sums.solved);
    if constexpr (std::is_same_v<Real, double>) {
      if (writes) write_and_measure(task, block, sums.measured);
    }
    if (has_hessian) add_curvature(task, block, mse, sums, among_users);
    return condition;
  }

  // In place of `add`, sums the whole MSE matrix, as in MseMatrix::add_to_sum.
  double add_mse(const GroupTask& task, const Block<Real>& block, Real* real, Real* imaginary, bool is_last) {
    const double condition = factor(task, block, {}, task.scope.user_count, true);
    mse_.add_to_sum(real, imaginary, is_last);
    return condition;
  }

  // Whether that added M - I.
  bool summed_less_unit() const { return mse_.is_over_antennas(); }

 private:
  // What only a Hessian needs.
  struct CurvatureRoom {
    CurvatureRoom(GroupRoom room, Index users)
        : filtered(room.antennas, users),
          solved(room.antennas, users),
          of_antennas(room.antennas, room.streams),
          of_users(users, room.streams) {}

    OwnedRows<Real> filtered, solved;          // the channel, and M times it
    OwnedRows<Real> of_antennas, of_users;     // conj(y_j) and c_j, times the stream's amplitude
    std::optional<OwnedRows<Real>> less_unit;  // M - I
  };

  // What only writing needs.
  struct WritingRoom {
    WritingRoom(GroupRoom room, Index users)
        : by_user(users, room.antennas), by_stream(room.streams, room.antennas) {}

    OwnedRows<Real> by_user, by_stream;  // the channel and the precoder, on the antennas that are on
  };

  static Entry all(Number value) { return {Vec::all(value.real()), Vec::all(value.imag())}; }

  double factor(const GroupTask& task, const Block<Real>& block, Rows<Real> whitened, Index columns,
                bool needs_inverse) {
    mask_ = Vec::first(block.used);
    const Indices& rows = task.group.whitened_rows;
    const bool is_shared = whitened.data != nullptr;
    if (!is_shared) {
      whitened = whitened_.of(task.scope, task.errors, block, rows, task.splitter);
      own_rows_.assign(numbers_.begin(), numbers_.begin() + length(rows));
    }
    return mse_
        .factor(whitened, is_shared ? rows : own_rows_, block.users, columns, needs_inverse, mask_,
                task.splitter)
        .largest(block.used);
  }

  // The c_j, as rows.
  CFCORE_KERNEL Rows<Real> find_mse_columns(const GroupTask& task) {
    const Group& group = task.group;
    if (group.aims.empty()) return mse_.find_columns(group.streams, columns_);
    const Index users = task.scope.user_count, streams = length(group.streams);
    const Number* aim = group.aims.data();
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < users; ++k) scaled_[j][k] = all(*aim++) * mask_;
    }
    mse_.multiply(scaled_, streams, columns_);
    return columns_;
  }

  // y_j = (I + E X)^-1 (h^H c_j). In that order, the filter's work grows with the streams and not the users.
  void find_directions(const GroupTask& task, const Block<Real>& block, Rows<Real> mse) {
    const Group& group = task.group;
    const Index streams = length(group.streams), count = length(group.antennas);
    const Constant* const roots = task.errors.uplink_roots.data();
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < block.users; ++k) scaled_[j][k] = mse[j][k] * roots[k].in_lanes<Real>();
    }
    task.splitter.split(count, tile_height, LoopSplitter::Load::even, count * streams * block.users,
                        [&](Index begin, Index end, Index) {
                          multiply_rows<Real>(block.rows, group.antennas.data() + begin, end - begin, scaled_,
                                              streams, block.users, from_row<Real>(unfiltered_, begin),
                                              blocks_.interrupt);
                        });
    filter_directions(task);
  }

  CFCORE_KERNEL void filter_directions(const GroupTask& task) {
    const Index streams = length(task.group.streams);
    const Rows<Real> unfiltered = unfiltered_;
    Index position = 0;
    for (const Index s : task.group.spans) {
      const Span& span = task.errors.spans[s];
      const Index shift = position - span.first_row;
      for (Index row = span.first_row; row < span.first_row + span.size; ++row) {
        Entry* const target = directions_[position++];
        task.errors.filtering.mix<Real>(
            row, [&](Index source) { return unfiltered[source + shift]; }, streams,
            [&](Index j, Entry entry) { target[j] = entry; });
      }
    }
  }

  CFCORE_KERNEL void add_outer_products(const GroupTask& task, Vector<Real>& totals) const {
    const Index streams = length(task.group.streams);
    Rows<Real> y = directions_;
    LaneSums<Real> sums(totals);
    for (const Index s : task.group.spans) {
      const Index size = task.errors.spans[s].size;
      for (Index a = 0; a < size; ++a) {
        const Entry* const own = y[a];
        for (Index b = 0; b < a; ++b) {
          const Entry* const other = y[b];
          for (Index j = 0; j < streams; ++j) sums.push(own[j].re * other[j].re + own[j].im * other[j].im);
          for (Index j = 0; j < streams; ++j) sums.push(own[j].im * other[j].re - own[j].re * other[j].im);
        }
        for (Index j = 0; j < streams; ++j) sums.push(own[j].norm());
      }
      y = from_row(y, size);
    }
    sums.finish();
  }

  CFCORE_KERNEL void add_moments(const GroupTask& task, Rows<Real> mse, bool with_all_means,
                                 Vector<Real>& totals) const {
    const Group& group = task.group;
    const Index users = task.scope.user_count, streams = length(group.streams);
    const Number* const centres = group.centres.data();
    const Vec mask = mask_;
    const auto rest = [&](Index j, Index k) { return mse[j][k] - all(centres[j * users + k]) * mask; };
    LaneSums<Real> sums(totals);
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < users; ++k) sums.push(rest(j, k).norm());
    }
    for (Index j = 0; j < streams; ++j) {
      const Index first = with_all_means ? 0 : group.streams[j], end = with_all_means ? users : first + 1;
      for (Index k = first; k < end; ++k) sums.push(rest(j, k).re), sums.push(rest(j, k).im);
    }
    sums.finish();
  }

  // An uplink power acts like the weight of a virtual antenna that only its user hears, so that zero
  // forcing's Hessian serves. That antenna's channel is e_k, and its direction is c_j's entry k.
  void add_curvature(const GroupTask& task, const Block<Real>& block, Rows<Real> mse, GroupSums<Real>& sums,
                     Vector<Real>& among_users) {
    const Group& group = task.group;
    const Index users = block.users, streams = length(group.streams), rows = length(group.hessian_rows);
    CurvatureRoom& room = curvature_ ? *curvature_ : curvature_.emplace(room_, users_);
    for (Index p = 0; p < rows; ++p)
      mix_channel(task.scope, task.errors, block, task.errors.filtering, group.hessian_rows[p],
                  room.filtered[p]);
    if (group.aims.empty() && streams == users) {
      for (Index p = 0; p < rows; ++p)
        std::copy_n(directions_[group.hessian_positions[p]], users, room.solved[p]);
    } else {
      mse_.multiply(room.filtered, rows, room.solved);
    }
    for (Index j = 0; j < streams; ++j) {
      const Vec amplitude = Vec::all(std::sqrt(task.scope.task.downlink[task.scope.users[group.streams[j]]]));
      for (Index p = 0; p < rows; ++p)
        room.of_antennas[p][j] = directions_[group.hessian_positions[p]][j] * amplitude;
      for (Index k = 0; k < users; ++k) room.of_users[k][j] = mse[j][k] * amplitude;
    }
    add_hessian<Real>({room.filtered, room.solved, users, room.of_antennas, streams}, first_numbers(rows),
                      sums.among_antennas.data(), blocks_.interrupt, task.splitter);
    add_curvature_with_users(rows, users, streams, sums.with_users);
    const MseFactors<Real> factors = mse_.factors();
    add_curvature_among_users(task, factors, among_users);
    if (!group.aims.empty()) add_coupling(factors, rows, users, streams, sums.coupling);
  }

  // In a large network, nearly all users are too far from a group to matter here. Entry (k, i) is at most the
  // root of the two diagonal ones, so those say who can be left out.
  void add_curvature_among_users(const GroupTask& task, const MseFactors<Real>& factors, Vector<Real>& sums) {
    constexpr Index few_users = 32;
    constexpr double negligible = 1e-6;  // of the largest diagonal entry
    const Index users = task.scope.user_count, streams = length(task.group.streams);
    const Rows<Real> of_users = curvature_->of_users;
    const HessianFactors<Real> both{factors.left, factors.right, factors.depth, of_users, streams};
    Indices near = first_numbers(users);
    if (users > few_users) {
      Vector<double> diagonal(users);
      for (Index k = 0; k < users; ++k) {
        Vec heard = Vec::all(0), sent = Vec::all(0);
        for (Index i = 0; i < factors.depth; ++i)
          heard = heard - (factors.left[k][i] * factors.right[k][i].conj()).re;
        for (Index j = 0; j < streams; ++j) sent = sent + of_users[k][j].norm();
        diagonal[k] = (heard * sent).largest(Vec::count);
      }
      const double least = negligible * *std::max_element(diagonal.begin(), diagonal.end());
      near = indices_where(users, [&](Index k) { return !(diagonal[k] < least); });
    }
    if (length(near) == users)
      return add_hessian<Real>(both, near, sums.data(), blocks_.interrupt, task.splitter);
    Vector<Real> own(hessian_storage(length(near)));
    add_hessian<Real>(both, near, own.data(), blocks_.interrupt, task.splitter);
    for (Index i = 0; i < length(near); ++i) {
      for (Index j = 0; j <= i; ++j) sums[hessian_offset(near[i], near[j])] += own[hessian_offset(i, j)];
    }
  }

  Indices first_numbers(Index count) const { return {numbers_.begin(), numbers_.begin() + count}; }

  CFCORE_KERNEL void add_curvature_with_users(Index rows, Index users, Index streams,
                                              Vector<Real>& totals) const {
    const CurvatureRoom& room = *curvature_;
    LaneSums<Real> sums(totals);
    for (Index p = 0; p < rows; ++p) {
      check_now_and_then(p, blocks_.interrupt);
      for (Index k = 0; k < users; ++k) {
        Entry shared = Entry::zero();
        for (Index j = 0; j < streams; ++j) shared = shared + room.of_antennas[p][j] * room.of_users[k][j];
        sums.push(room.solved[p][k].re * shared.re + room.solved[p][k].im * shared.im);
      }
    }
    sums.finish();
  }

  // How each real and virtual antenna moves the mean of h v, which is all that the other APs notice.
  CFCORE_KERNEL void add_coupling(const MseFactors<Real>& factors, Index rows, Index users, Index streams,
                                  Vector<Real>& totals) {
    CurvatureRoom& room = *curvature_;
    const Rows<Real> less_unit = room.less_unit ? *room.less_unit : room.less_unit.emplace(users_, users_);
    for_each_product(factors.left, factors.right, users, factors.depth, blocks_.interrupt,
                     [&](Index k, Index i, Entry entry) { less_unit[i][k] = entry; });
    LaneSums<Real> sums(totals);
    const auto push_row = [&](const Entry* solved, Entry amplitude) {
      for (Index k = 0; k < users; ++k) {
        const Entry moved = solved[k] * amplitude;
        sums.push(moved.re), sums.push(moved.im);
      }
    };
    for (Index j = 0; j < streams; ++j) {
      for (Index p = 0; p < rows; ++p) push_row(room.solved[p], room.of_antennas[p][j].conj());
      for (Index k = 0; k < users; ++k) push_row(less_unit[k], room.of_users[k][j]);
    }
    sums.finish();
  }

  void write_and_measure(const GroupTask& task, const Block<Real>& block, Vector<Real>& totals) {
    const Group& group = task.group;
    const SinrTask& pass = task.scope.task;
    const Index users = block.users, streams = length(group.streams), count = length(group.on);
    WritingRoom& room = writing_ ? *writing_ : writing_.emplace(room_, users_);
    const PrecoderWriter writer(blocks_.channel, block, blocks_.precoder);
    const Constant* const roots = task.errors.uplink_roots.data();
    Vector<double> amplitudes;
    for (const Index stream : group.streams)
      amplitudes.push_back(std::sqrt(pass.downlink[task.scope.users[stream]]));
    const Vec magnitude = Vec::all(pass.magnitude);
    Entry* const written = scaled_[0];
    for (Index p = 0; p < count; ++p) {
      const Index antenna = group.antennas[group.on[p]];
      for (Index k = 0; k < users; ++k)
        room.by_user[k][p] = block.rows[antenna][k].conj() * roots[k].in_lanes<Real>();
      for (Index j = 0; j < streams; ++j) {
        const double amplitude = amplitudes[j];
        Entry weight =
            directions_[group.on[p]][j].conj() * Vec::all(pass.weights[antenna] * amplitude) * magnitude;
        if (pass.rounds) weight = {rounded(weight.re), rounded(weight.im)};
        if (streams < users) writer.write(antenna, group.streams[j], weight);
        written[j] = weight.conj();
        room.by_stream[j][p] = weight * Vec::all(1 / (pass.magnitude * amplitude));
      }
      if (streams == users) writer.write_row(antenna, written, 1);
    }
    multiply_rows<Real>(room.by_stream, numbers_.data(), streams, room.by_user, users, count, scaled_,
                        blocks_.interrupt);
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < users; ++k) {
        const Number aim = group.aims.empty() ? Number(k == group.streams[j]) : group.aims[j * users + k];
        scaled_[j][k] = (all(aim) - scaled_[j][k]) * mask_;
      }
    }
    add_moments(task, scaled_, !group.aims.empty(), totals);
  }

  static Vec rounded(Vec values) {
    Real lanes[Vec::count];
    values.store(lanes);
    for (Real& lane : lanes) lane = rounded_to_single(lane);
    return Vec::load(lanes);
  }

  const BlockedChannel& blocks_;
  GroupRoom room_;
  Index users_;  // the most
  Indices numbers_;
  Whitened<Real> whitened_;
  Indices own_rows_;  // of that
  MseMatrix<Real> mse_;
  OwnedRows<Real> columns_, scaled_;  // a row for each stream; the second is scratch space
  OwnedRows<Real> unfiltered_, directions_;
  std::optional<CurvatureRoom> curvature_;
  std::optional<WritingRoom> writing_;
  Vec mask_ = Vec::all(0);
};

}  // namespace cfcore
