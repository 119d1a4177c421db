// The one product kernel. Every matrix product in a pass is arranged as inner products of rows.
#pragma once

#include <memory>
#include <type_traits>

#include "kernels/lanes.hpp"
#include "runtime/interrupt.hpp"

namespace cfcore {

// A view of a matrix whose entries are complex lanes.
template <class Real>
struct Rows {
  Complex<Real>* data = nullptr;
  Index stride = 0;

  Complex<Real>* operator[](Index row) const { return data + row * stride; }
};

// Only a matrix of hundreds of users takes long enough to need watching.
inline void check_now_and_then(Index step, Interrupt& interrupt) {
  if (step % 64 == 60) interrupt.check();
}

// Rows that are a power of two apart would compete for the same cache sets.
inline Index padded(Index row_length) { return row_length | 1; }

// A matrix of complex lanes with memory of its own, which is not touched until it is used.
template <class Real>
struct OwnedRows : Rows<Real> {
  OwnedRows(Index rows, Index columns) : storage(make_buffer<Complex<Real>>(rows * padded(columns))) {
    this->data = storage.get();
    this->stride = padded(columns);
  }
  Buffer<Complex<Real>> storage;
};

// A piece of a product that is small enough to be summed in registers.
template <class Real, int height, int width>
struct Tile {
  Complex<Real> at[height][width];
};

template <int count>
using Size = std::integral_constant<int, count>;

// Calls body(0) to body(count - 1), with no loop left for the compiler to keep.
template <int count, class Body>
CFCORE_INLINE void unrolled(Size<count>, Body body) {
  if constexpr (count > 1) unrolled(Size<count - 1>{}, body);
  body(count - 1);
}

// A few rows from anywhere.
template <class Real, int count>
struct RowGroup {
  Complex<Real>* row[count];

  Complex<Real>* operator[](int r) const { return row[r]; }
};

// A matrix's columns from `first` on, as rows.
template <class Real>
struct Columns {
  struct Row {
    const Complex<Real>& operator[](Index k) const { return matrix[k][column]; }
    Rows<Real> matrix;
    Index column;
  };
  Row operator[](int r) const { return {matrix, first + r}; }

  Rows<Real> matrix;
  Index first;
};

// A few rows of single numbers, each of which fills all lanes. Entries are `step` doubles apart.
template <int step, int count>
struct Broadcast {
  struct Row {
    Complex<double> operator[](Index k) const {
      return {Lanes<double>::all(re[k * step]), Lanes<double>::all(im[k * step])};
    }
    const double *re, *im;
  };
  Row operator[](int r) const { return {row[r], row[r] + to_imaginary}; }

  const double* row[count];
  Index to_imaginary;
};

template <class Real, int count>
CFCORE_INLINE RowGroup<Real, count> pick_rows(Rows<Real> matrix, const Index* rows, Size<count> size) {
  RowGroup<Real, count> group;
  unrolled(size, [&](int r) { group.row[r] = matrix[rows[r]]; });
  return group;
}

template <class Real, int height, int width, class Body>
CFCORE_INLINE void for_each_entry(const Tile<Real, height, width>& tile, Body body) {
  unrolled(Size<height>{},
           [&](int r) { unrolled(Size<width>{}, [&](int c) { body(r, c, tile.at[r][c]); }); });
}

// Calls body(first, Size<2>) for each pair of indices, and body(last, Size<1>) if one is left over.
template <class Body>
CFCORE_INLINE void in_pairs(Index begin, Index end, Body body) {
  for (; begin + 2 <= end; begin += 2) body(begin, Size<2>{});
  if (begin < end) body(begin, Size<1>{});
}

// A tile is two columns wide, and as tall as fills half of the registers with sums. The taller it is, the
// fewer loads each multiplication needs.
#ifdef __AVX512F__
inline constexpr int tile_height = 4;
#else
inline constexpr int tile_height = 2;
#endif

// As in_pairs, but in groups of the tile's height for as long as they fit.
template <class Body>
CFCORE_INLINE void in_groups(Index begin, Index end, Body body) {
  if constexpr (tile_height > 2) {
    for (; begin + tile_height <= end; begin += tile_height) body(begin, Size<tile_height>{});
  }
  in_pairs(begin, end, body);
}

// Entry (r, c) is the sum of a[r][k] * conj(b[c][k]) for k from begin to end.
template <class Left, class Real, int height, int width>
CFCORE_INLINE Tile<Real, height, width> row_products(Left a, Size<height> rows, Rows<Real> b,
                                                     Size<width> columns, Index begin, Index end) {
  Tile<Real, height, width> tile;
  unrolled(rows, [&](int r) { unrolled(columns, [&](int c) { tile.at[r][c] = Complex<Real>::zero(); }); });
  for (Index k = begin; k < end; ++k) {
    Complex<Real> right[width];
    unrolled(columns, [&](int c) { right[c] = in_registers(b[c][k]); });
    unrolled(rows, [&](int r) {
      const Complex<Real> left = in_registers(a[r][k]);
      unrolled(columns, [&](int c) {
        Complex<Real>& sum = tile.at[r][c];
        sum.re = sum.re + left.re * right[c].re + left.im * right[c].im;
        sum.im = sum.im + left.im * right[c].re - left.re * right[c].im;
      });
    });
  }
  return tile;
}

// The lower triangle of a pair of rows' products with themselves, in half the multiplications.
template <class Real>
CFCORE_INLINE Tile<Real, 2, 2> self_products(Rows<Real> a, Index begin, Index end) {
  const auto zero = Complex<Real>::zero();
  Complex<Real> first = zero, second = zero, aligned = zero, crossed = zero;  // again eight independent sums
  for (Index k = begin; k < end; ++k) {
    const Complex<Real> u = a[0][k], v = a[1][k];
    first = {first.re + u.re * u.re, first.im + u.im * u.im};
    second = {second.re + v.re * v.re, second.im + v.im * v.im};
    aligned = {aligned.re + v.re * u.re, aligned.im + v.im * u.im};
    crossed = {crossed.re + v.im * u.re, crossed.im + v.re * u.im};
  }
  const Complex<Real> below{aligned.re + aligned.im, crossed.re - crossed.im};
  return {{{{first.re + first.im, zero.im}, below.conj()}, {below, {second.re + second.im, zero.im}}}};
}

// The view that starts at a row.
template <class Real>
Rows<Real> from_row(Rows<Real> matrix, Index row) {
  return {matrix[row], matrix.stride};
}

// Calls take(i, j, entry) for the tiles that cover the lower triangle of a a^H, from `first_row` on.
// Of an upper triangular matrix, only the part from the diagonal on is read.
template <bool upper_triangular, class Real, class Sink>
CFCORE_INLINE void outer_square(Rows<Real> a, Index rows, Index columns, Interrupt& interrupt, Sink take,
                                Index first_row = 0) {
  in_groups(first_row, rows, [&](Index first, auto group_height) {
    check_now_and_then(first, interrupt);
    const auto hand_over = [&](Index i, Index j, const auto& tile) {
      for_each_entry(tile, [&](int r, int c, Complex<Real> entry) { take(i + r, j + c, entry); });
    };
    const auto multiply = [&](Index i, auto height, Index j, auto width) {
      const Index begin = upper_triangular ? i : 0;
      hand_over(i, j, row_products(from_row(a, i), height, from_row(a, j), width, begin, columns));
    };
    if constexpr (!upper_triangular) {
      for (Index j = 0; j < first; j += 2) multiply(first, group_height, j, Size<2>{});
    }
    in_pairs(first, first + group_height, [&](Index i, auto height) {
      for (Index j = upper_triangular ? 0 : first; j < i; j += 2) multiply(i, height, j, Size<2>{});
      if constexpr (height == 2) {
        hand_over(i, i, self_products(from_row(a, i), upper_triangular ? i : 0, columns));
      } else {
        multiply(i, height, i, height);
      }
    });
  });
}

// Calls take(i, j, entry) for every entry of the square matrix a b^H.
template <class Real, class Sink>
CFCORE_INLINE void for_each_product(Rows<Real> a, Rows<Real> b, Index size, Index depth, Interrupt& interrupt,
                                    Sink take) {
  in_groups(0, size, [&](Index i, auto height) {
    check_now_and_then(i, interrupt);
    in_pairs(0, size, [&](Index j, auto width) {
      const auto tile = row_products(from_row(a, i), height, from_row(b, j), width, 0, depth);
      for_each_entry(tile, [&](int r, int c, Complex<Real> entry) { take(i + r, j + c, entry); });
    });
  });
}

// product[p][c] is the sum of a[rows[p]][k] * conj(b[c][k]), for all p below `count` and c below `columns`.
template <class Real>
CFCORE_KERNEL void multiply_rows(Rows<Real> a, const Index* rows, Index count, Rows<Real> b, Index columns,
                                 Index depth, Rows<Real> product, Interrupt& interrupt) {
  in_groups(0, count, [&](Index p, auto height) {
    check_now_and_then(p, interrupt);
    const auto left = pick_rows(a, rows + p, height);
    const Rows<Real> target = from_row(product, p);
    in_pairs(0, columns, [&](Index j, auto width) {
      const auto tile = row_products(left, height, from_row(b, j), width, 0, depth);
      for_each_entry(tile, [&](int r, int c, Complex<Real> entry) { target[r][j + c] = entry; });
    });
  });
}

// Any two rows, as a view whose rows 0 and 1 they are.
template <class Real>
Rows<Real> row_pair(Rows<Real> matrix, Index first, Index second) {
  return {matrix[first], (second - first) * matrix.stride};
}

}  // namespace cfcore
