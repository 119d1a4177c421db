#include "models/low_rank_term.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"
#include "linalg/dense.hpp"

namespace cfcore {

Matrix low_rank_factor(const Matrix& slope_terms, const Array& weights, const Indices& antennas) {
  const Array scales = (2 / times(slope_terms, weights).max(1e-300)).sqrt();
  Matrix factor(length(antennas), slope_terms.rows());
  for (Index p = 0; p < factor.rows(); ++p) {
    for (Index k = 0; k < factor.cols(); ++k) factor(p, k) = slope_terms(k, antennas[p]) * scales[k];
  }
  return factor;
}

void add_low_rank_term(Matrix& hessian, const Matrix& factor, const Vector<Indices>& parts) {
  const Index size = factor.rows(), users = factor.cols();
  Index first = 0;
  for (const Indices& part : parts) {
    const auto fill_rows = [&](Index begin, Index end) {
      if (begin == end) return;
      for (Index j = first; j < first + length(part); ++j) std::fill_n(&hessian(begin, j), end - begin, 0.0);
      kernels().add_product({end - begin, length(part), users, 1, &factor(begin, 0), size, &factor(first, 0),
                             1, size, &hessian(begin, first), size});
    };
    fill_rows(0, first);
    fill_rows(first + length(part), size);
    first += length(part);
  }
}

}  // namespace cfcore
