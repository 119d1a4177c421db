#include "linalg/dense.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/native.hpp"

namespace cfcore {

double dot(const double* a, const double* b, Index count) {
  return (Eigen::Map<const Eigen::ArrayXd>(a, count) * Eigen::Map<const Eigen::ArrayXd>(b, count)).sum();
}

void sort_descending(Indices& indices, const Array& keys) {
  // std::stable_sort would allocate. A NaN, which has no order, comes last.
  const auto rank = [&](Index i) { return std::pair(std::isnan(keys[i]) ? infinity : -keys[i], i); };
  std::sort(indices.begin(), indices.end(), [&](Index a, Index b) { return rank(a) < rank(b); });
}

Array diagonal(const Matrix& matrix) { return matrix.diagonal(); }

Matrix submatrix(const Matrix& matrix, const Indices& indices) {
  Matrix picked(length(indices), length(indices));
  for (Index j = 0; j < picked.cols(); ++j) {
    for (Index i = 0; i < picked.rows(); ++i) picked(i, j) = matrix(indices[i], indices[j]);
  }
  return picked;
}

Matrix scaled(Matrix matrix, const Array& factors) {
  for (Index j = 0; j < matrix.cols(); ++j) matrix.col(j).array() *= factors * factors[j];
  return matrix;
}

Matrix transposed(const Matrix& matrix) { return matrix.transpose(); }

Array times(const Matrix& matrix, const Array& vector) {
  Array product = Array::Zero(matrix.rows());
  kernels().add_product({matrix.rows(), 1, matrix.cols(), 1, matrix.data(), matrix.rows(), vector.data(), 0,
                         1, product.data(), 0});
  return product;
}

Array transposed_times(const Matrix& matrix, const Array& vector) {
  Array product(matrix.cols());
  for (Index j = 0; j < matrix.cols(); ++j) product[j] = dot(&matrix(0, j), vector.data(), matrix.rows());
  return product;
}

Array row_sums(const Matrix& matrix) { return times(matrix, Array::Ones(matrix.cols())); }

void add_outer(Matrix& sum, double factor, const Matrix& left, const Matrix& right) {
  kernels().add_product({left.rows(), right.rows(), left.cols(), factor, left.data(), left.rows(),
                         right.data(), 1, right.rows(), sum.data(), sum.rows()});
}

void add_outer(Matrix& sum, double factor, const Array& left, const Array& right) {
  kernels().add_product(
      {left.size(), right.size(), 1, factor, left.data(), 0, right.data(), 1, 0, sum.data(), sum.rows()});
}

Matrix outer(const Matrix& left, const Matrix& right) {
  Matrix product = Matrix::Zero(left.rows(), right.rows());
  add_outer(product, 1, left, right);
  return product;
}

Matrix weighted_outer(const Matrix& matrix, const Array& weights) {
  constexpr Index width = 64;
  const Index rows = matrix.rows();
  const Indices used = indices_where(weights.size(), [&](Index n) { return weights[n] != 0; });
  Matrix sum = Matrix::Zero(rows, rows), plain(rows, width), weighted(rows, width);
  for (Index first = 0; first < length(used); first += width) {
    const Index count = std::min(width, length(used) - first);
    for (Index p = 0; p < count; ++p) {
      const double *const source = &matrix(0, used[first + p]), weight = weights[used[first + p]];
      for (Index i = 0; i < rows; ++i) weighted(i, p) = (plain(i, p) = source[i]) * weight;
    }
    kernels().add_product(
        {rows, rows, count, 1, weighted.data(), rows, plain.data(), 1, rows, sum.data(), rows});
  }
  return sum;
}

bool cholesky(Matrix& matrix, Index size, Interrupt& interrupt) {
  return kernels().factor_columns(matrix.data(), matrix.rows(), size, size, interrupt);
}

void solve_lower(const Matrix& factor, double* right, Index size) {
  for (Index j = 0; j < size; ++j) {
    const double solved = right[j] *= 1 / factor(j, j);
    const Index below = size - j - 1;
    Eigen::Map<Eigen::ArrayXd>(right + j + 1, below) -= solved * factor.col(j).segment(j + 1, below).array();
  }
}

void solve_factored(const Matrix& factor, double* right, Index size) {
  solve_lower(factor, right, size);
  for (Index j = size - 1, below = 0; j >= 0; --j, ++below)
    right[j] = (right[j] - dot(&factor(j, j) + 1, right + j + 1, below)) * (1 / factor(j, j));
}

bool solve_positive_definite(Matrix matrix, Array& right, Interrupt& interrupt) {
  if (!cholesky(matrix, right.size(), interrupt)) return false;
  solve_factored(matrix, right.data(), right.size());
  return true;
}

bool add_inverse_congruence(Matrix& sum, const Matrix& matrix, const Matrix& rows, Interrupt& interrupt) {
  const Index size = matrix.rows(), count = rows.rows(), stride = size + count;
  Matrix stacked(stride, size);
  for (Index j = 0; j < size; ++j) {
    std::copy_n(&matrix(0, j), size, &stacked(0, j));
    std::copy_n(&rows(0, j), count, &stacked(size, j));
  }
  if (!kernels().factor_columns(stacked.data(), stride, stride, size, interrupt)) return false;
  constexpr Index panel = 128;  // between two checks for an interrupt
  for (Index begin = 0; begin < size; begin += panel) {
    interrupt.check();
    const double* const solved = &stacked(size, begin);
    kernels().add_product({count, count, std::min(panel, size - begin), 1, solved, stride, solved, 1, stride,
                           sum.data(), count, true});
  }
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < j; ++i) sum(i, j) = sum(j, i);
  }
  return true;
}

}  // namespace cfcore
