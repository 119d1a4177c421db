#include "models/sinr/hessian.hpp"

#include <algorithm>

#include "linalg/dense.hpp"

namespace cfcore {
namespace {

// The trace is homogeneous, so the Hessian times x is 2 g. Near the edge of reach that is a small difference
// of large terms, which no approximation would get right.
void make_homogeneous(Matrix& hessian, const Array& weights, const Array& squared_slopes) {
  const double trace = dot(weights, squared_slopes);
  const Array image = times(hessian, weights);
  const Array correction = (dot(weights, image) / (2 * trace) + 1) * squared_slopes - image;
  add_outer(hessian, 1 / trace, correction, squared_slopes);
  add_outer(hessian, 1 / trace, squared_slopes, correction);
}

}  // namespace

// A move dx lowers the logarithms of the uplink powers by response^T dx. Each of them in turn moves its
// virtual antenna, and through the error covariance acts like a move of the real ones: that is `effect`.
Matrix trace_hessian(const SinrSums& sums, const MMatrix& system, const Indices& antennas,
                     const Array& weights, const Array& assumed, const Array& downlink) {
  constexpr double least_diagonal = 1e-3;  // as a share of that at fixed uplink powers
  const Index size = length(antennas), users = assumed.size();
  const Matrix slope_terms = to_matrix(sums.slope_terms), curvature = to_matrix(sums.curvature);
  const Array own_weights = pick(weights, antennas),
              assumed_squares = pick(times(slope_terms, assumed), antennas);
  Matrix response(size, users), effect = Matrix::Zero(users, size + users), pull = effect;
  for (Index p = 0; p < size; ++p) {
    response.row(p) = slope_terms.row(antennas[p]);
    for (Index k = 0; k < users; ++k) pull(k, p) = sums.error_pull(p, k);
    if (assumed_squares[p] > 0) effect.col(p) = own_weights[p] * pull.col(p) / assumed_squares[p];
  }
  response = system.divide_rows(std::move(response));
  for (Index k = 0; k < users; ++k) effect(k, size + k) = 1;

  const Matrix moved = outer(effect, curvature) - pull;
  Matrix cross = moved.leftCols(size).transpose(), hessian = curvature.topLeftCorner(size, size);
  const Array direct = diagonal(hessian);
  add_outer(cross, 0.5, response, outer(moved, effect));
  add_outer(hessian, 1, cross, response);
  add_outer(hessian, 1, response, cross);

  const Array squared_slopes = pick(times(slope_terms, downlink), antennas);
  const double scale = 2 * dot(own_weights, squared_slopes) / dot(own_weights, assumed_squares);
  hessian *= scale;
  make_homogeneous(hessian, own_weights, squared_slopes);
  for (Index p = 0; p < size; ++p)
    hessian(p, p) = std::max(hessian(p, p), least_diagonal * scale * direct[p]);
  return hessian;
}

}  // namespace cfcore
