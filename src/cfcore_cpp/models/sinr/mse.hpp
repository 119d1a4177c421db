// The MSE matrices M = (I + B B^H)^-1 of one block, where the columns of B are the whitened antennas that are
// on. With fewer antennas than users, Woodbury's identity leaves a smaller system:
//
//   M = I - B (I + B^H B)^-1 B^H.
#pragma once

#include <optional>
#include <utility>

#include "kernels/gram.hpp"
#include "kernels/hessian.hpp"

namespace cfcore {

// Entry (k, i) of M - I is the product of row k of `left` with row i of `right`, as in row_products.
template <class Real>
struct MseFactors {
  Rows<Real> left, right;
  Index depth;
};

template <class Real>
class MseMatrix {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  static constexpr Index panel_width = 16;

 public:
  // With room for so many antennas and users.
  MseMatrix(Index antennas, Index users, Interrupt& interrupt)
      : interrupt_(interrupt),
        most_antennas_(std::min(antennas, users)),
        most_users_(users),
        numbers_(all_indices(std::max(antennas, users))),
        gram_(users, interrupt),
        picked_(most_antennas_, users),
        small_(most_antennas_, most_antennas_),
        factor_(most_antennas_, most_antennas_),
        solved_(2, most_antennas_) {}

  // Factors these rising `rows` of `whitened`, and returns how much rounding errors may grow. `columns` says
  // how many are going to be asked for. Without `needs_inverse`, only `find_columns` may follow.
  Vec factor(Rows<Real> whitened, const Indices& rows, Index users, Index columns, bool needs_inverse,
             Vec mask, LoopSplitter splitter = {}) {
    interrupt_.check();
    const Index antennas = length(rows);
    antennas_ = antennas, users_ = users, mask_ = mask;
    // A few columns need only a factor, and the smaller system wins. Many columns over the antennas cost two
    // more products each, which pays only with half as many antennas as users.
    const bool has_few_columns = 4 * columns <= users;
    is_over_antennas_ = has_few_columns ? antennas < users : 2 * antennas <= users;
    if (is_over_antennas_) return factor_over_antennas(whitened, rows);
    form_over_users(whitened, rows, splitter);
    is_inverted_ = needs_inverse || !has_few_columns;
    if (is_inverted_) return gram_.invert(mask);
    factorize<Real>(gram_.matrix, gram_.scratch, users, interrupt_);
    return estimate_condition<Real>(gram_.matrix, gram_.scratch, users, gram_.inverse[0]);
  }

  bool is_over_antennas() const { return is_over_antennas_; }

  // The wanted columns of M as rows, which are zero in the lanes that are not used. They may lie in `room`.
  Rows<Real> find_columns(const Indices& wanted, Rows<Real> room) {
    const bool is_known = !is_over_antennas_ && is_inverted_;
    if (is_known && length(wanted) == users_) return gram_.inverse;
    for (Index j = 0; j < length(wanted); ++j) {
      Entry* const column = room[j];
      if (is_known) {
        std::copy_n(gram_.inverse[wanted[j]], users_, column);
        continue;
      }
      std::fill_n(column, users_, Entry::zero());
      column[wanted[j]].re = mask_;
      if (is_over_antennas_) {
        for (Index a = 0; a < antennas_; ++a) solved_[0][a] = own_[a][wanted[j]] * mask_;
        subtract_received(Size<1>{}, from_row(room, j), from_row(room, j));
      } else {
        solve_with_factor<Real>(gram_.scratch, users_, column);
      }
      column[wanted[j]].im = Vec::all(0);
    }
    return room;
  }

  // product[j] = M vectors[j], for vectors that are zero in the lanes that are not used.
  CFCORE_KERNEL void multiply(Rows<Real> vectors, Index count, Rows<Real> product) {
    if (!is_over_antennas_)
      return multiply_rows<Real>(vectors, numbers_.data(), count, gram_.inverse, users_, users_, product,
                                 interrupt_);
    in_pairs(0, count, [&](Index j, auto width) {
      check_now_and_then(j, interrupt_);
      in_groups(0, antennas_, [&](Index a, auto height) {
        const auto heard = row_products(from_row(own_, a), height, from_row(vectors, j), width, 0, users_);
        for_each_entry(heard, [&](int r, int c, Entry entry) { solved_[c][a + r] = entry; });
      });
      subtract_received(width, from_row(vectors, j), from_row(product, j));
    });
  }

  // They stay valid until the next call.
  MseFactors<Real> factors() {
    const Index depth = is_over_antennas_ ? antennas_ : users_;
    const Rows<Real> left = reserve(left_, depth), right = reserve(right_, depth);
    if (is_over_antennas_) find_roots(left, 0);
    for (Index k = 0; k < users_; ++k) {
      for (Index i = 0; i < depth; ++i) {
        if (!is_over_antennas_) left[k][i] = {i == k ? mask_ : Vec::all(0), Vec::all(0)};
        right[k][i] = (is_over_antennas_ ? Entry::zero() : gram_.inverse[k][i].conj()) - left[k][i];
      }
    }
    return {left, right, depth};
  }

  // Adds M, summed over the lanes, to the real and imaginary parts in hessian.hpp's tiles. Over the antennas
  // it adds M - I, which keeps a weak gain accurate, and gathers several blocks first, which must all have
  // the same antennas, and the last of which must say so.
  CFCORE_KERNEL void add_to_sum(Real* real, Real* imaginary, bool is_last) {
    constexpr Size<2> two;
    const Index last = users_ - 1;
    const auto add_tiles = [&](auto tile_at) {
      for (Index i = 0; i < users_; i += 2) {
        for (Index j = 0; j <= i; j += 2) {
          const Tile<Real, 2, 2> tile = tile_at(i, std::min(i + 1, last), j, std::min(j + 1, last));
          Vec re[4], im[4];
          for_each_entry(
              tile, [&](int r, int c, Entry entry) { re[2 * r + c] = entry.re, im[2 * r + c] = entry.im; });
          add_four_sums(re, real + hessian_tile_offset(i / 2, j / 2));
          add_four_sums(im, imaginary + hessian_tile_offset(i / 2, j / 2));
        }
      }
    };
    if (!is_over_antennas_) {
      const Rows<Real> columns = gram_.inverse;
      return add_tiles([&](Index i, Index next_i, Index j, Index next_j) {
        return Tile<Real, 2, 2>{
            {{columns[j][i], columns[next_j][i]}, {columns[j][next_i], columns[next_j][next_i]}}};
      });
    }
    const Rows<Real> roots = reserve(left_, panel_width + antennas_);
    find_roots(roots, gathered_);
    gathered_ += antennas_;
    if (gathered_ < panel_width && !is_last) return;
    const Index depth = std::exchange(gathered_, 0);
    add_tiles([&](Index i, Index next_i, Index j, Index next_j) {
      auto tile = row_products(row_pair(roots, i, next_i), two, row_pair(roots, j, next_j), two, 0, depth);
      for_each_entry(tile, [&](int r, int c, Entry entry) { tile.at[r][c] = Entry::zero() - entry; });
      return tile;
    });
  }

 private:
  // Scratch space with a row for each user, which is no wider than its use so far.
  Rows<Real> reserve(std::optional<OwnedRows<Real>>& rows, Index columns) const {
    if (!rows || rows->stride < columns) rows.emplace(most_users_, columns);
    return *rows;
  }

  void form_over_users(Rows<Real> whitened, const Indices& rows, LoopSplitter splitter) {
    listed_.antennas = rows;
    listed_.root_weight.resize(antennas_, 1);
    gram_.resize(users_);
    gram_.form(whitened, listed_, splitter);
    for (Index k = 0; k < users_; ++k) gram_.matrix[k][k].re = gram_.matrix[k][k].re + Vec::all(1);
  }

  // Of the conjugate of I + B^H B. Its trace bounds its condition. It also bounds the cancellation in M,
  // whose eigenvalues are at least one over that trace. A few users at a time stay in the cache.
  Vec factor_over_antennas(Rows<Real> whitened, const Indices& rows) {
    const bool are_adjacent = !rows.empty() && rows.back() - rows.front() < antennas_;
    own_ = are_adjacent ? from_row(whitened, rows.front()) : picked_;
    for (Index a = 0; !are_adjacent && a < antennas_; ++a) std::copy_n(whitened[rows[a]], users_, picked_[a]);
    for (Index a = 0; a < antennas_; ++a) std::fill_n(small_[a], std::min(a + 2, antennas_), Entry::zero());
    for (Index first = 0; first < users_; first += 2 * panel_width) {
      add_outer_square<Real>({own_[0] + first, own_.stride}, antennas_,
                             std::min(2 * panel_width, users_ - first), small_, interrupt_);
    }
    Vec condition = Vec::all(1);
    for (Index a = 0; a < antennas_; ++a) {
      small_[a][a].re = small_[a][a].re + Vec::all(1);
      condition = condition + small_[a][a].re;
    }
    factorize<Real>(small_, factor_, antennas_, interrupt_);
    return condition;
  }

  // rest = v - B (I + B^H B)^-1 B^H v, for vectors v whose conj(B^H v) are the rows of `solved_`.
  template <int width>
  CFCORE_KERNEL void subtract_received(Size<width> count, Rows<Real> vectors, Rows<Real> rest) {
    for (int j = 0; j < width; ++j) solve_with_factor<Real>(factor_, antennas_, solved_[j]);
    in_groups(0, users_, [&](Index k, auto height) {
      const auto received = row_products(Columns<Real>{own_, k}, height, solved_, count, 0, antennas_);
      for_each_entry(received,
                     [&](int r, int c, Entry entry) { rest[c][k + r] = vectors[c][k + r] - entry; });
    });
  }

  // Rows whose products are I - M, from column `first` on.
  CFCORE_KERNEL void find_roots(Rows<Real> roots, Index first) const {
    for (Index k = 0; k < users_; ++k) {
      Entry* const root = roots[k] + first;
      for (Index a = 0; a < antennas_; ++a) root[a] = own_[a][k] * mask_;
      substitute_forward<Real>(factor_, antennas_, root, root);
    }
  }

  Interrupt& interrupt_;
  Index most_antennas_;  // of a system over the antennas
  Index most_users_;
  Indices numbers_;
  Weighting listed_;
  Gram<Real> gram_;
  OwnedRows<Real> picked_, small_, factor_, solved_;
  Rows<Real> own_;  // the whitened antennas of such a system, side by side
  std::optional<OwnedRows<Real>> left_, right_;
  Index antennas_ = 0, users_ = 0;
  bool is_over_antennas_ = false, is_inverted_ = false;
  Vec mask_ = Vec::all(0);
  Index gathered_ = 0;  // columns of `left_` that `add_to_sum` has yet to add
};

}  // namespace cfcore
