#include "models/far_field.hpp"

#include <algorithm>
#include <cmath>

#include "isa/kernels.hpp"
#include "linalg/dense.hpp"

namespace cfcore {

Matrix far_field_factor(const Matrix& spread, const Array& weights, const Indices& antennas) {
  const Array scales = (2 / times(spread, weights).max(1e-300)).sqrt();
  Matrix factor(length(antennas), spread.rows());
  for (Index p = 0; p < factor.rows(); ++p) {
    for (Index k = 0; k < factor.cols(); ++k) factor(p, k) = spread(k, antennas[p]) * scales[k];
  }
  return factor;
}

void add_far_field(Matrix& hessian, const Matrix& factor, const std::vector<Indices>& parts) {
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
