// Solves A y_n = h_n, with A = h diag(x) h^H, for the subcarriers of one block.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <utility>

#include "kernels/blocks.hpp"
#include "kernels/gram.hpp"
#include "models/zero_forcing/kernel.hpp"
#include "models/zero_forcing/slope_terms.hpp"

namespace cfcore {

// What is the same for every block of a pass.
struct BlockTask {
  Weighting weighting;
  const Indices& antennas;  // those to solve for
  double refine_above;      // a block whose error would be larger is solved the slower, more accurate way
  double shortcut_below;    // the error that the norms may have, in a block of which nothing else is wanted
  Vector<char> is_kept;     // for each antenna, whether y is needed afterwards
  Vector<double> factors;   // for each antenna, from y to the precoder; or empty if that is not written
  LoopSplitter splitter;
};

// One thread's scratch space and the work on it.
template <class Real>
class BlockSolver {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  static constexpr double epsilon = std::numeric_limits<Real>::epsilon();
  static constexpr double largest_error = 1e-3;  // with more, users cannot be told from dependent ones

 public:
  explicit BlockSolver(const KernelContext& context)
      : solved(context.channel.antennas, context.channel.schedule.most_users),
        norms(make_buffer<Vec>(context.channel.antennas)),
        context_(context),
        room_(context.channel.schedule.most_users),
        gram_(room_, context.interrupt),
        first_factor_(room_, room_),
        whitened_(context.channel.antennas, room_),
        strengths_(make_buffer<Vec>(room_)) {}

  // Adds each |y_n|^2 to `norms`, and its terms to `slope_terms` unless that is null. It fills the rows of
  // `solved` that are to be kept, with zeros in the lanes that are not used. If the task has factors, it
  // writes the block's precoder and measures its residual.
  ZeroForcingReport solve(const Block<Real>& block, const BlockTask& task, Real* slope_terms,
                          bool for_hessian) {
    const PrecoderWriter writer(context_.channel, block, context_.precoder);
    ZeroForcingReport report = find_y(block, task, slope_terms, writer, for_hessian);
    if constexpr (std::is_same_v<Real, double>) {
      if (task.factors.empty()) return report;
      if (context_.channel.schedule.full) clear_other_rows(task, writer);  // or else all was cleared
      report.add(residual(block.rows, task.weighting));
    }
    return report;
  }

  // conj(A^-1), after a shift of the diagonal that only dependent users feel.
  Rows<Real> shifted_inverse(const Block<Real>& block, const Weighting& weighting) {
    gram_.form(enter(block), weighting);
    for (Index k = 0; k < users_; ++k)
      gram_.matrix[k][k].re = gram_.matrix[k][k].re * Vec::all(1 + 1e-11) + Vec::all(1e-100);
    gram_.invert(mask_);
    return gram_.inverse;
  }

  OwnedRows<Real> solved;
  Buffer<Vec> norms;

 private:
  struct Range {
    const Index* antennas;
    Index begin, end;
  };

  // What becomes of y. By default all rows go to `solved`, and that is all.
  struct Uses {
    const char* is_kept = nullptr;
    Rows<Real> passing = {};  // takes the other rows, and stays in the cache
    Vec* norms = nullptr;
    SlopeTermSums<Real>* slope_terms = nullptr;
    const PrecoderWriter* writer = nullptr;
    const double* factors = nullptr;
  };

  ZeroForcingReport find_y(const Block<Real>& block, const BlockTask& task, Real* slope_terms,
                           const PrecoderWriter& writer, bool for_hessian) {
    const Rows<Real> channel = enter(block);
    while (length(passing_) < task.splitter.size()) passing_.emplace_back(tile_height, room_);
    const bool writes = !task.factors.empty();
    gram_.form(channel, task.weighting, task.splitter);
    condition_ = gram_.invert(mask_);
    const ZeroForcingReport plain = judge(condition_);
    refined_ = plain.error > task.refine_above;
    if constexpr (std::is_same_v<Real, double>) {
      if (refined_) return solve_refined(channel, task, slope_terms, writer);
    }

    const bool only_norms = !writes && !for_hessian && !slope_terms;
    const bool shortcut =
        only_norms && epsilon * largest(condition_ * gram_.imbalance()) < task.shortcut_below;
    if (shortcut) square_inverse(task.splitter);
    const bool keeps_all = writes && !(worst_rounding(task.weighting) < negligible_residual);
    const Index count = length(task.antennas);
    const Index step = slope_terms ? LaneSums<Real>::batch : tile_height;
    const auto solve_part = [&](Index begin, Index end, Index part) {
      const Range antennas{task.antennas.data(), begin, end};
      if (shortcut) return add_norms(channel, antennas);
      SlopeTermSums<Real> sums(context_.channel, place_, slope_terms, begin);
      apply_inverse(channel, antennas,
                    {keeps_all ? nullptr : task.is_kept.data(), passing_[part], norms.get(),
                     slope_terms ? &sums : nullptr, writes ? &writer : nullptr, task.factors.data()});
      sums.finish();
    };
    task.splitter.split(count, step, LoopSplitter::Load::even, count * users_ * users_, solve_part);
    return plain;
  }

  // The rows of the antennas that are off.
  void clear_other_rows(const BlockTask& task, const PrecoderWriter& writer) const {
    Index next = 0;
    for (const Index antenna : task.antennas) {
      if (task.factors[antenna] > 0) writer.clear_rows(std::exchange(next, antenna + 1), antenna);
    }
    writer.clear_rows(next, context_.channel.antennas);
  }

  ZeroForcingReport residual(Rows<Real> channel, const Weighting& weighting) {
    return measure_residual(
        refined_ ? infinity : worst_rounding(weighting), largest_product(weighting),
        length(weighting.antennas), context_.precoder.precision,
        [&] { return largest(gram_.squared_inverse_residual(mask_)); },
        [&] { return largest(gram_.squared_residual(channel, solved, weighting, mask_)); });
  }

  Rows<Real> enter(const Block<Real>& block) {
    place_ = block;
    mask_ = Vec::first(block.used);
    gram_.resize(users_ = block.users);
    return block.rows;
  }

  double largest(Vec values) const { return values.largest(place_.used); }

  double worst_rounding(const Weighting& weighting) const {
    return worst_residual(users_, gram_.summation_depth(length(weighting.antennas)),
                          largest(condition_ * gram_.imbalance()));
  }

  // At least the largest entry of |h| |W|: the largest |h_k| |w_j|, in the norms that the weights give.
  double largest_product(const Weighting& weighting) const {
    if (!refined_) return std::sqrt(largest(gram_.imbalance()));
    Vec strongest = Vec::all(0), costliest = Vec::all(0);
    for (Index k = 0; k < users_; ++k) {
      strongest = larger(strongest, strengths_[k]);
      costliest = larger(costliest, inverse_diagonal(k, weighting));
    }
    return std::sqrt(largest(strongest * costliest));
  }

  static void write(const PrecoderWriter& writer, Index antenna, const Entry* y, double factor) {
    if constexpr (std::is_same_v<Real, double>) {
      if (factor > 0) writer.write_row(antenna, y, factor);
    }
  }

  // (A^-1)_kk, from `solved`.
  Vec inverse_diagonal(Index user, const Weighting& weighting) const {
    Vec sum = Vec::all(0);
    for (Index p = 0; p < length(weighting.antennas); ++p)
      sum = sum + (solved[weighting.antennas[p]][user] * Vec::all(weighting.root_weight[p])).norm();
    return sum;
  }

  ZeroForcingReport judge(Vec amplification) const {
    for (int lane = 0; lane < place_.used; ++lane) {
      if (!(epsilon * amplification[lane] < largest_error))
        return {infinity, 0, 0, 0, place_.subcarriers[lane]};
    }
    return {epsilon * largest(amplification)};
  }

  // Calls body(group, count, rows of h) for the antennas a few at a time.
  template <class Body>
  CFCORE_INLINE void for_each_group(Rows<Real> channel, Range range, Body body) {
    const Index* const antennas = range.antennas;
    in_groups(range.begin, range.end, [&](Index p, auto count) {
      check_if_large();
      body(&antennas[p], count, pick_rows(channel, &antennas[p], count));
    });
  }

  CFCORE_KERNEL void apply_inverse(Rows<Real> channel, Range antennas, const Uses& uses) {
    const Rows<Real> inverse = gram_.inverse, target = solved;
    Vec* const sums = uses.norms;
    const Index users = users_;
    for_each_group(channel, antennas, [&](const Index* group, auto count, auto h) {
      auto y = pick_rows(target, group, count);
      unrolled(count,
               [&](int r) { y.row[r] = !uses.is_kept || uses.is_kept[group[r]] ? y[r] : uses.passing[r]; });
      Vec norm[tile_height] = {};
      in_pairs(0, users, [&](Index i, auto columns) {
        const auto tile = row_products(h, count, from_row(inverse, i), columns, 0, users);
        for_each_entry(tile, [&](int r, int c, Entry entry) {
          y[r][i + c] = entry;
          norm[r] = norm[r] + entry.norm();
        });
      });
      if (sums) unrolled(count, [&](int r) { sums[group[r]] = sums[group[r]] + norm[r]; });
      for (int r = 0; uses.slope_terms && r < count; ++r) uses.slope_terms->add_antenna(y[r]);
      for (int r = 0; uses.writer && r < count; ++r)
        write(*uses.writer, group[r], y[r], uses.factors[group[r]]);
    });
  }

  // The lower triangle of A^-2, with what is off the diagonal doubled.
  void square_inverse(LoopSplitter splitter) {
    const Rows<Real> triangle = gram_.scratch;
    const Index users = users_;
    splitter.split(users, 4, LoopSplitter::Load::triangular, users * users * users / 2,
                   [&](Index begin, Index end, Index) {
                     std::fill_n(triangle[begin], (end - begin) * triangle.stride, Entry::zero());
                     add_outer_square<Real>(gram_.inverse, end, users, triangle, context_.interrupt, begin);
                     for (Index i = begin; i < end; ++i) {
                       for (Index j = 0; j < i; ++j) triangle[i][j] = triangle[i][j] + triangle[i][j];
                     }
                   });
  }

  // |y|^2 = h^H A^-2 h needs only that triangle, so half the work, but cancels more.
  CFCORE_KERNEL void add_norms(Rows<Real> channel, Range antennas) {
    const Rows<Real> triangle = gram_.scratch;
    const Index users = users_;
    for_each_group(channel, antennas, [&](const Index* group, auto count, auto h) {
      Vec norm[tile_height] = {};
      in_pairs(0, users, [&](Index i, auto columns) {
        const auto left_of_diagonal = row_products(h, count, from_row(triangle, i), columns, 0, i);
        for_each_entry(left_of_diagonal, [&](int r, int c, Entry sum) {
          const Entry own = h[r][i + c];
          const Vec diagonal = triangle[i + c][i + c].re;
          sum = sum + own * diagonal;
          if (c == 1) {
            const Entry first = h[r][i], beside = triangle[i + 1][i];
            sum = {sum.re + first.re * beside.re + first.im * beside.im,
                   sum.im + first.im * beside.re - first.re * beside.im};
          }
          norm[r] = norm[r] + (sum.re * own.re + sum.im * own.im);
        });
      });
      unrolled(count, [&](int r) { norms[group[r]] = norms[group[r]] + norm[r]; });
    });
  }

  // Forming A squares the channel's condition number. Here a rough factor of A first makes the users nearly
  // orthogonal (shifted Cholesky QR), and the error grows only with the condition number itself.
  ZeroForcingReport solve_refined(Rows<Real> channel, const BlockTask& task, Real* totals,
                                  const PrecoderWriter& writer) {
    const Weighting& weighting = task.weighting;
    const Vec shift = Vec::all(1 + 8 * epsilon * static_cast<double>(users_ + length(weighting.antennas)));
    for (Index k = 0; k < users_; ++k) {
      strengths_[k] = gram_.matrix[k][k].re;
      gram_.matrix[k][k].re = strengths_[k] * shift;
    }
    factorize<Real>(gram_.matrix, first_factor_, users_, context_.interrupt);
    for (const Index antenna : task.antennas) {
      check_if_large();
      substitute_forward<Real>(first_factor_, users_, channel[antenna], whitened_[antenna]);
    }
    gram_.form(whitened_, weighting);
    const Vec remaining_condition = gram_.invert(mask_);
    apply_inverse(whitened_, {task.antennas.data(), 0, length(task.antennas)}, {});
    SlopeTermSums<Real> slope_terms(context_.channel, place_, totals, 0);
    for (const Index antenna : task.antennas) {
      check_if_large();
      substitute_backward<Real>(first_factor_, users_, solved[antenna]);
      for (Index k = 0; k < users_; ++k) norms[antenna] = norms[antenna] + solved[antenna][k].norm();
      if (totals) slope_terms.add_antenna(solved[antenna]);
      if (!task.factors.empty()) write(writer, antenna, solved[antenna], task.factors[antenna]);
    }
    slope_terms.finish();
    Vec condition = Vec::all(0);
    for (Index k = 0; k < users_; ++k) condition = condition + strengths_[k] * inverse_diagonal(k, weighting);
    return judge(root(condition) + remaining_condition);
  }

  // Reading the clock would show in the time of a small block, which the caller checks after anyway.
  void check_if_large() {
    if (users_ > 64) context_.interrupt.check();
  }

  const KernelContext& context_;
  Index room_, users_ = 0;
  Gram<Real> gram_;
  OwnedRows<Real> first_factor_, whitened_;
  Vector<OwnedRows<Real>> passing_;  // one for each part of a split loop
  Buffer<Vec> strengths_;
  // Of the block just solved:
  Place place_{};
  bool refined_ = false;
  Vec mask_ = Vec::all(0), condition_ = Vec::all(0);
};

}  // namespace cfcore
