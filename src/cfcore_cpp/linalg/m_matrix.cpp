#include "linalg/m_matrix.hpp"

#include <algorithm>

#include "kernels/native.hpp"
#include "linalg/dense.hpp"

namespace cfcore {
namespace {

void subtract(double* from, double factor, const double* values, Index count) {
  Eigen::Map<Eigen::ArrayXd>(from, count) -= factor * Eigen::Map<const Eigen::ArrayXd>(values, count);
}

}  // namespace

// Gaussian elimination, a panel of columns at a time. No pivoting is needed.
MMatrix::MMatrix(const Array& diagonal, const Matrix& coupling) : factors_(-coupling) {
  constexpr Index panel = 8;
  const Index size = diagonal.size();
  for (Index k = 0; k < size; ++k) factors_(k, k) += diagonal[k];
  for (Index first = 0; first < size; first += panel) {
    const Index end = std::min(first + panel, size), rest = size - end;
    for (Index k = first; k < end; ++k) {
      if (!(factors_(k, k) > 0)) return;
      for (Index i = k + 1; i < size; ++i) factors_(i, k) /= factors_(k, k);
      for (Index j = k + 1; j < end; ++j)
        subtract(&factors_(k, j) + 1, factors_(k, j), &factors_(k, k) + 1, size - k - 1);
    }
    if (rest == 0) break;
    for (Index j = end; j < size; ++j) {
      for (Index k = first; k < end; ++k) {
        for (Index i = k + 1; i < end; ++i) factors_(i, j) -= factors_(i, k) * factors_(k, j);
      }
    }
    kernels().add_product({rest, rest, panel, -1, &factors_(end, first), size, &factors_(first, end), size, 1,
                           &factors_(end, end), size});
  }
  regular_ = true;
}

Array MMatrix::solve(Array right) const {
  const Index size = right.size();
  for (Index j = 0; j < size; ++j) subtract(&right[j] + 1, right[j], &factors_(j, j) + 1, size - j - 1);
  for (Index j = size - 1; j >= 0; --j)
    subtract(right.data(), right[j] /= factors_(j, j), &factors_(0, j), j);
  return right;
}

Array MMatrix::solve_transposed(Array right) const {
  const Index size = right.size();
  for (Index j = 0; j < size; ++j)
    right[j] = (right[j] - dot(&factors_(0, j), right.data(), j)) / factors_(j, j);
  for (Index j = size - 1; j >= 0; --j) right[j] -= dot(&factors_(j, j) + 1, &right[j] + 1, size - j - 1);
  return right;
}

// Each column of the result needs one product with those before it, and then one with those after it.
Matrix MMatrix::divide_rows(Matrix rows) const {
  constexpr Index panel = 16;
  const Index size = factors_.rows(), height = rows.rows();
  const auto subtract_known = [&](Index first, Index columns, Index known, Index depth) {
    if (depth > 0)
      kernels().add_product({height, columns, depth, -1, &rows(0, known), height, &factors_(known, first),
                             size, 1, &rows(0, first), height});
  };
  for (Index first = 0; first < size; first += panel) {
    const Index end = std::min(first + panel, size);
    subtract_known(first, end - first, 0, first);
    for (Index j = first; j < end; ++j) subtract_known(j, 1, first, j - first), rows.col(j) /= factors_(j, j);
  }
  for (Index end = size; end > 0; end -= panel) {
    const Index first = std::max<Index>(end - panel, 0);
    subtract_known(first, end - first, end, size - end);
    for (Index j = end - 1; j >= first; --j) subtract_known(j, 1, j + 1, end - j - 1);
  }
  return rows;
}

namespace {

// The largest eigenvalue of a positive matrix, and its eigenvector. Power iteration needs no factors, so it
// goes on while it is quick. Then follows Noda's: inverse iteration, shifted by the Collatz-Wielandt upper
// bound.
Perron perron(const Matrix& matrix) {
  constexpr int most_steps = 200;
  constexpr double accuracy = 1e-12, quick_contraction = 0.6;
  Perron best{infinity, Array::Ones(matrix.rows())};
  double last_spread = infinity;
  for (int step = 0; step < most_steps; ++step) {
    Array next = times(matrix, best.vector);
    const Array ratios = next / best.vector;
    best.root = ratios.maxCoeff();
    if (!(ratios.minCoeff() < (1 - accuracy) * best.root)) break;
    const double spread = best.root / ratios.minCoeff() - 1;
    if (spread < quick_contraction * last_spread) {
      last_spread = spread;
    } else {
      last_spread = 0;
      const MMatrix shifted(Array::Constant(matrix.rows(), best.root * (1 + accuracy / 100)), matrix);
      if (!shifted.is_regular()) break;
      next = shifted.solve(best.vector);
    }
    best.vector = (next / next.maxCoeff()).max(1e-200);
  }
  return best;
}

}  // namespace

Perron balance(Matrix coupling, const Array& noise, const Array& shares, const Array& targets) {
  add_outer(coupling, 1, noise, shares);
  for (Index j = 0; j < coupling.cols(); ++j) coupling.col(j).array() *= targets;
  Perron found = perron(coupling);
  found.vector /= dot(found.vector, shares);
  return found;
}

}  // namespace cfcore
