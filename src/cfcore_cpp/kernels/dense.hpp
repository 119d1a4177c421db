// Real dense products and Cholesky factors, with the lanes down the columns. Eigen's would take longer to
// compile than all other kernels, and are slower on the small matrices that are usual here.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"
#include "kernels/tiles.hpp"

namespace cfcore {

// Adds `packets` lanes of rows by `width` columns. `factors` is zero in the lanes that must not change.
template <int packets, int width>
CFCORE_INLINE void add_tile(const MatrixProduct& p, Index row, Index column, Index begin, Index end,
                            Lanes<double> factors) {
  using Vec = Lanes<double>;
  constexpr Size<packets> down;
  constexpr Size<width> across;
  Vec sums[width][packets];
  unrolled(across, [&](int c) { unrolled(down, [&](int r) { sums[c][r] = Vec::all(0); }); });
  const Index left_step = p.left_stride, right_step = p.right_depth_stride, apart = p.right_column_stride;
  const double* left = p.left + row + begin * left_step;
  const double* right = p.right + column * apart + begin * right_step;
  for (Index k = begin; k < end; ++k, left += left_step, right += right_step) {
    Vec values[packets];
    unrolled(down, [&](int r) { values[r] = Vec::load(left + r * Vec::count); });
    unrolled(across, [&](int c) {
      const Vec factor = Vec::all(right[c * apart]);
      unrolled(down, [&](int r) { sums[c][r] = sums[c][r] + values[r] * factor; });
    });
  }
  unrolled(across, [&](int c) {
    unrolled(down, [&](int r) {
      double* const target = p.sum + row + r * Vec::count + (column + c) * p.sum_stride;
      (Vec::load(target) + factors * sums[c][r]).store(target);
    });
  });
}

template <int packets>
CFCORE_KERNEL void add_strip(const MatrixProduct& p, Index row, Index begin, Index end,
                             Lanes<double> factors) {
  const Index columns = p.lower_only ? std::min(p.columns, row + packets * Lanes<double>::count) : p.columns;
  Index column = 0;
  for (; column + 4 <= columns; column += 4) add_tile<packets, 4>(p, row, column, begin, end, factors);
  for (; column < columns; ++column) add_tile<packets, 1>(p, row, column, begin, end, factors);
}

// With fewer rows than lanes. Four sums, which do not wait for each other, run along the depth.
inline void add_short_product(const MatrixProduct& p) {
  const Index left_step = p.left_stride, right_step = p.right_depth_stride;
  for (Index column = 0; column < p.columns; ++column) {
    const double* const right = p.right + column * p.right_column_stride;
    for (Index row = 0; row < p.rows; ++row) {
      const auto term = [&](Index k) { return p.left[row + k * left_step] * right[k * right_step]; };
      double a = 0, b = 0, c = 0, d = 0;
      Index k = 0;
      for (; k + 4 <= p.depth; k += 4) a += term(k), b += term(k + 1), c += term(k + 2), d += term(k + 3);
      for (; k < p.depth; ++k) a += term(k);
      p.sum[row + column * p.sum_stride] += p.factor * ((a + b) + (c + d));
    }
  }
}

inline void add_small_product(const MatrixProduct& p) {
  using Vec = Lanes<double>;
  constexpr Index lanes = Vec::count, depth_step = 128;  // a strip of the left factor stays in the cache
  if (p.rows < lanes) return add_short_product(p);
  // The last rows are reached by a tile that overlaps the one before it.
  double last_factors[lanes];
  for (Index lane = 0; lane < lanes; ++lane)
    last_factors[lane] = lane >= lanes - p.rows % lanes ? p.factor : 0;
  for (Index begin = 0; begin < p.depth; begin += depth_step) {
    const Index end = std::min(begin + depth_step, p.depth);
    Index row = 0;
    if constexpr (tile_height == 4) {
      for (; row + 4 * lanes <= p.rows; row += 4 * lanes)
        add_strip<4>(p, row, begin, end, Vec::all(p.factor));
    }
    for (; row + 2 * lanes <= p.rows; row += 2 * lanes) add_strip<2>(p, row, begin, end, Vec::all(p.factor));
    if (row + lanes <= p.rows) add_strip<1>(p, row, begin, end, Vec::all(p.factor));
    if (p.rows % lanes) add_strip<1>(p, p.rows - lanes, begin, end, Vec::load(last_factors));
  }
}

// There is too little work to pay for a copy, so a few columns at a time stream through from top to bottom.
inline void add_thin_product(const MatrixProduct& p) {
  constexpr Index step = 16;
  for (Index k = 0; k < p.depth; k += step) {
    for (Index column = 0; column < p.columns; column += step) {
      add_small_product({p.rows, std::min(step, p.columns - column), std::min(step, p.depth - k), p.factor,
                         p.left + k * p.left_stride, p.left_stride,
                         p.right + column * p.right_column_stride + k * p.right_depth_stride,
                         p.right_column_stride, p.right_depth_stride, p.sum + column * p.sum_stride,
                         p.sum_stride});
    }
  }
}

// Each step along the depth of a large matrix lands on another page, so pieces are copied side by side first.
inline void add_product(const MatrixProduct& p) {
  constexpr Index large = 192, height = 4 * Lanes<double>::count, depth_step = 96, width_step = 256;
  if (p.rows >= large && std::min(p.columns, p.depth) < 16 && !p.lower_only) return add_thin_product(p);
  if (p.left_stride < large || p.rows < 2 * height || p.columns < 16 || p.depth < 16)
    return add_small_product(p);
  const Buffer<double> left = make_buffer<double>(2 * height * depth_step),
                       right = make_buffer<double>(width_step * depth_step);
  for (Index k = 0; k < p.depth; k += depth_step) {
    const Index depth = std::min(depth_step, p.depth - k);
    for (Index column = 0; column < p.columns; column += width_step) {
      const Index width = std::min(width_step, p.columns - column);
      for (Index d = 0; d < depth; ++d) {
        for (Index c = 0; c < width; ++c)
          right[c * depth + d] =
              p.right[(column + c) * p.right_column_stride + (k + d) * p.right_depth_stride];
      }
      for (Index row = p.lower_only ? column : 0, rows = 0; row < p.rows; row += rows) {
        rows = p.rows - row < 2 * height ? p.rows - row : height;
        for (Index d = 0; d < depth; ++d)
          std::copy_n(p.left + row + (k + d) * p.left_stride, rows, &left[d * rows]);
        add_small_product({rows, p.lower_only ? std::min(width, row + rows - column) : width, depth, p.factor,
                           left.get(), rows, right.get(), depth, 1, p.sum + row + column * p.sum_stride,
                           p.sum_stride});
      }
    }
  }
}

// Finishes a column, of which the `known` before it have not been subtracted yet. Entries above the
// diagonal may change.
inline bool finish_column(double* column, Index stride, Index diagonal, Index known, Index rows) {
  using Vec = Lanes<double>;
  double pivot = column[diagonal];
  for (Index k = 1; k <= known; ++k) pivot -= column[diagonal - k * stride] * column[diagonal - k * stride];
  if (!(pivot > 0)) return false;
  const double reciprocal = 1 / std::sqrt(pivot);
  Index end = rows;
  for (; end > diagonal && end >= Vec::count; end -= Vec::count) {
    double* const part = column + end - Vec::count;
    Vec rest = Vec::load(part);
    for (Index k = 1; k <= known; ++k)
      rest = rest - Vec::load(part - k * stride) * Vec::all(column[diagonal - k * stride]);
    (rest * Vec::all(reciprocal)).store(part);
  }
  for (Index i = diagonal; i < end; ++i) {
    for (Index k = 1; k <= known; ++k) column[i] -= column[i - k * stride] * column[diagonal - k * stride];
    column[i] *= reciprocal;
  }
  column[diagonal] = pivot * reciprocal;
  return true;
}

inline bool factor_columns(double* matrix, Index stride, Index rows, Index columns, Interrupt& interrupt) {
  constexpr Index narrow = 4, wide = 64;
  // Subtracts what the columns from `known` up to `first` contribute to the next `width`.
  const auto update = [&](Index known, Index first, Index width) {
    const Index top = std::clamp<Index>(rows - Lanes<double>::count, 0, first);  // to fill the lanes
    const double* const done = matrix + known * stride;
    add_product({rows - top, width, first - known, -1, done + top, stride, done + first, 1, stride,
                 matrix + top + first * stride, stride});
  };
  for (Index j = 0; j < columns; ++j) {
    if (j % wide == 0 && j > 0) {
      interrupt.check();
      update(0, j, std::min(wide, columns - j));
    } else if (j % narrow == 0 && j > 0) {
      update(j - j % wide, j, std::min(narrow, columns - j));
    }
    if (!finish_column(matrix + j * stride, stride, j, j % narrow, rows)) return false;
  }
  return true;
}

// sum += factor * left * right^T
inline void add_outer(Table& sum, double factor, const Table& left, const Table& right) {
  add_product({left.rows, right.rows, left.columns, factor, left.values.data(), left.rows,
               right.values.data(), 1, right.rows, sum.values.data(), sum.rows});
}

// sums += factor * values
template <class Real>
CFCORE_INLINE void add_scaled(double* sums, double factor, const Real* values, Index count) {
  using Vec = Lanes<double>;
  Index i = 0;
  if constexpr (std::is_same_v<Real, double>) {
    for (; i + Vec::count <= count; i += Vec::count)
      (Vec::load(sums + i) + factor * Vec::load(values + i)).store(sums + i);
  }
  for (; i < count; ++i) sums[i] += factor * values[i];
}

}  // namespace cfcore
