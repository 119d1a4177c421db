// The Hessian of the trace in the weights, summed in two by two tiles of its lower triangle. With y = A^-1 h,
// it is  2 sum_q Re[(h_n^H y_m) conj(y_n^H y_m)]. See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include <algorithm>

#include "kernels/loop_splitter.hpp"
#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"

namespace cfcore {

inline Index hessian_tile_offset(Index row_pair, Index column_pair) {
  return 4 * (row_pair * (row_pair + 1) / 2 + column_pair);
}

// Of entry (i, j), for j <= i.
inline Index hessian_offset(Index i, Index j) {
  return hessian_tile_offset(i / 2, j / 2) + 2 * (i % 2) + j % 2;
}

inline Index hessian_storage(Index antennas) { return hessian_tile_offset((antennas + 1) / 2, 0); }

// Writes `factor` times the sums to both triangles of a column-major matrix.
template <class Real>
void unpack_hessian(const Real* sums, Index size, double factor, double* matrix, Index stride) {
  constexpr Index strip = 64;  // columns that stay in the cache while their rows are written
  for (Index begin = 0; begin < size; begin += strip) {
    for (Index i = begin; i < size; ++i) {
      for (Index j = begin; j < std::min(begin + strip, i + 1); ++j)
        matrix[i + j * stride] = matrix[j + i * stride] = factor * sums[hessian_offset(i, j)];
    }
  }
}

// Adds the sums to both triangles of a larger matrix, in the rows and columns at these places.
template <class Real>
void add_hessian_at(const Real* sums, const Index* places, Index size, Table& matrix) {
  for (Index j = 0; j < size; ++j) {
    double* const column = &matrix(0, places[j]);
    for (Index i = 0; i < j; ++i) column[places[i]] += sums[hessian_offset(j, i)];
    for (Index i = j; i < size; ++i) column[places[i]] += sums[hessian_offset(i, j)];
  }
}

// Each has a row for every antenna.
template <class Real>
struct HessianFactors {
  Rows<Real> channel, solved;  // h and y = A^-1 h
  Index users;
  Rows<Real> streams;  // s, which in zero forcing is y
  Index stream_count;
};

template <class Real>
CFCORE_KERNEL void add_hessian_rows(const HessianFactors<Real>& factors, const Indices& antennas,
                                    Index first_pair, Index pairs, Real* sums, Interrupt& interrupt) {
  const Rows<Real> channel = factors.channel, solved = factors.solved, streams = factors.streams;
  const Index users = factors.users, stream_count = factors.stream_count;
  const bool stackable = tile_height == 4 && streams.data == solved.data;
  const Index last = length(antennas) - 1;
  const auto pair_of = [&](Rows<Real> matrix, Index pair) {
    return row_pair(matrix, antennas[2 * pair], antennas[std::min(2 * pair + 1, last)]);
  };
  // A panel of columns stays in the second-level cache while all rows pass by.
  constexpr Index panel_bytes = 128 << 10, widest = 32;
  const Index panel = std::clamp<Index>(
      panel_bytes / (2 * std::max<Index>(users, 1) * Index{sizeof(Complex<Real>)}), 1, widest);
  Lanes<Real> row_of_tiles[widest][4];
  constexpr Size<2> two;
  for (Index begin = 0; begin < pairs; begin += panel) {
    if (begin > 0) interrupt.check();
    for (Index i = std::max(begin, first_pair); i < pairs; ++i) {
      const Rows<Real> h_n = pair_of(channel, i), s_n = pair_of(streams, i);
      const Index end = std::min(begin + panel, i + 1);
      for (Index j = begin; j < end; ++j) {
        const Rows<Real> y_m = pair_of(solved, j);
        auto& products = row_of_tiles[j - begin];
        const auto combine = [&](const auto* once, const auto* twice) {
          unrolled(Size<4>{}, [&](int e) {
            const Complex<Real> a = once[e / 2][e % 2], b = twice[e / 2][e % 2];
            products[e] = a.re * b.re + a.im * b.im;
          });
        };
        if (stackable) {
          const RowGroup<Real, 4> stacked{{h_n[0], h_n[1], s_n[0], s_n[1]}};
          const auto both = row_products(stacked, Size<4>{}, y_m, two, 0, users);
          combine(both.at, both.at + 2);
        } else {
          const auto once = row_products(h_n, two, y_m, two, 0, users);
          combine(once.at, row_products(s_n, two, pair_of(streams, j), two, 0, stream_count).at);
        }
      }
      // Apart from the products, which would wait for each sum's long chain of additions.
      for (Index j = begin; j < end; ++j)
        add_four_sums(row_of_tiles[j - begin], sums + hessian_tile_offset(i, j));
    }
  }
}

// Adds Re[(h_n^H y_m) conj(s_n^H s_m)] of one block, without the factor 2.
template <class Real>
void add_hessian(const HessianFactors<Real>& factors, const Indices& antennas, Real* sums,
                 Interrupt& interrupt, LoopSplitter splitter = {}) {
  const Index size = length(antennas);
  splitter.split((size + 1) / 2, 1, LoopSplitter::Load::triangular, size * size * factors.users,
                 [&](Index begin, Index end, Index) {
                   add_hessian_rows(factors, antennas, begin, end, sums, interrupt);
                 });
}

}  // namespace cfcore
