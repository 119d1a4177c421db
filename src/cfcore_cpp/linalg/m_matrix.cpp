#include "linalg/m_matrix.hpp"

#include "linalg/dense.hpp"

namespace cfcore {

MMatrix::MMatrix(const Array& diagonal, const Matrix& coupling) : factors_(-coupling) {
  const Index size = diagonal.size();
  for (Index k = 0; k < size; ++k) factors_(k, k) += diagonal[k];
  for (Index k = 0; k < size; ++k) {
    if (!(factors_(k, k) > 0)) return;
    for (Index i = k + 1; i < size; ++i) factors_(i, k) /= factors_(k, k);
    for (Index j = k + 1; j < size; ++j) {
      const double factor = factors_(k, j);
      for (Index i = k + 1; factor != 0 && i < size; ++i) factors_(i, j) -= factors_(i, k) * factor;
    }
  }
  regular_ = true;
}

Array MMatrix::solve(Array right) const {
  const Index size = right.size();
  for (Index j = 0; j < size; ++j) {
    for (Index i = j + 1; i < size; ++i) right[i] -= factors_(i, j) * right[j];
  }
  for (Index j = size - 1; j >= 0; --j) {
    right[j] /= factors_(j, j);
    for (Index i = 0; i < j; ++i) right[i] -= factors_(i, j) * right[j];
  }
  return right;
}

Array MMatrix::solve_transposed(Array right) const {
  const Index size = right.size();
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < j; ++i) right[j] -= factors_(i, j) * right[i];
    right[j] /= factors_(j, j);
  }
  for (Index j = size - 1; j >= 0; --j) {
    for (Index i = j + 1; i < size; ++i) right[j] -= factors_(i, j) * right[i];
  }
  return right;
}

namespace {

// The largest eigenvalue of a positive matrix, and its eigenvector, by Noda's iteration: inverse iteration,
// shifted by the Collatz-Wielandt upper bound.
Perron perron(const Matrix& matrix) {
  constexpr int most_steps = 100;
  constexpr double accuracy = 1e-12;
  Perron best{infinity, Array::Ones(matrix.rows())};
  for (int step = 0; step < most_steps; ++step) {
    const Array ratios = times(matrix, best.vector) / best.vector;
    best.root = ratios.maxCoeff();
    if (!(ratios.minCoeff() < (1 - accuracy) * best.root)) break;
    const MMatrix shifted(Array::Constant(matrix.rows(), best.root * (1 + accuracy / 100)), matrix);
    if (!shifted.is_regular()) break;
    const Array next = shifted.solve(best.vector);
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
