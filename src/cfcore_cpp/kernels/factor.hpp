// Cholesky factors and inverses of small Hermitian matrices, one matrix in each lane.
#pragma once

#include "kernels/tiles.hpp"

namespace cfcore {

// From the lower triangle of A, finds L with A = L L^H, but holds 1 / L_jj on the diagonal. Two columns at a
// time fill the product kernel's tiles.
// A lane whose matrix is not positive definite ends with numbers that are not finite.
template <class Real>
CFCORE_KERNEL void factorize(Rows<Real> matrix, Rows<Real> factor, Index size, Interrupt& interrupt) {
  using Vec = Lanes<Real>;
  const auto set_pivot = [&](Index j, Vec known) {
    factor[j][j] = {Vec::all(1) / root(matrix[j][j].re - known), Vec::all(0)};
    return factor[j][j].re;
  };
  Index j = 0;
  for (; j + 1 < size; j += 2) {
    check_now_and_then(j, interrupt);
    const Rows<Real> pair = from_row(factor, j);
    const auto corner = self_products(pair, 0, j);
    const Vec first = set_pivot(j, corner.at[0][0].re);
    const Complex<Real> below = factor[j + 1][j] = (matrix[j + 1][j] - corner.at[1][0]) * first;
    const Vec second = set_pivot(j + 1, corner.at[1][1].re + below.norm());
    in_groups(j + 2, size, [&](Index i, auto rows) {
      const auto known = row_products(from_row(factor, i), rows, pair, Size<2>{}, 0, j);
      unrolled(rows, [&](int r) {
        const Complex<Real> left = factor[i + r][j] = (matrix[i + r][j] - known.at[r][0]) * first;
        factor[i + r][j + 1] = (matrix[i + r][j + 1] - known.at[r][1] - left * below.conj()) * second;
      });
    });
  }
  if (j == size) return;
  Vec known = Vec::all(0);
  for (Index k = 0; k < j; ++k) known = known + factor[j][k].norm();
  set_pivot(j, known);
}

// Replaces a factor by conj(A^-1) in full.
// Lanes where `mask` is zero get a zero matrix. `upper` is scratch space for L^-H.
template <class Real>
CFCORE_KERNEL void invert_factor(Rows<Real> matrix, Rows<Real> upper, Index size, Lanes<Real> mask,
                                 Interrupt& interrupt) {
  for (Index i = 0; i < size; ++i) {
    check_now_and_then(i, interrupt);
    const Lanes<Real> minus_reciprocal = -matrix[i][i].re;
    upper[i][i] = matrix[i][i] * mask;
    if (i > 0) upper[i][i - 1] = Complex<Real>::zero();  // read when row i is the second of a pair
    in_pairs(0, i, [&](Index j, auto rows) {
      const auto sums = row_products(from_row(upper, j), rows, from_row(matrix, i), Size<1>{}, j, i);
      for_each_entry(sums, [&](int r, int, Complex<Real> sum) { upper[j + r][i] = sum * minus_reciprocal; });
    });
  }
  outer_square<true>(upper, size, size, interrupt, [&](Index i, Index j, Complex<Real> entry) {
    matrix[j][i] = entry;
    matrix[i][j] = entry.conj();
  });
}

// solution <- L^-1 vector
template <class Real>
void substitute_forward(Rows<Real> factor, Index size, const Complex<Real>* vector, Complex<Real>* solution) {
  for (Index i = 0; i < size; ++i) {
    Complex<Real> rest = vector[i];
    for (Index k = 0; k < i; ++k) rest = rest - factor[i][k] * solution[k];
    solution[i] = rest * factor[i][i].re;
  }
}

// vector <- L^-H vector
template <class Real>
void substitute_backward(Rows<Real> factor, Index size, Complex<Real>* vector) {
  for (Index i = size - 1; i >= 0; --i) {
    const Complex<Real> solved = vector[i] = vector[i] * factor[i][i].re;
    for (Index k = 0; k < i; ++k) vector[k] = vector[k] - factor[i][k].conj() * solved;
  }
}

// vector <- A^-1 vector
template <class Real>
CFCORE_KERNEL void solve_with_factor(Rows<Real> factor, Index size, Complex<Real>* vector) {
  substitute_forward<Real>(factor, size, vector, vector);
  substitute_backward<Real>(factor, size, vector);
}

// Estimates the sum of A_kk (A^-1)_kk without the inverse. That sum is the mean of |L^-1 b|^2 over all phases
// of b_k = sqrt(A_kk). As in LINPACK's estimate, each phase is chosen to make the solution grow most. The
// result is no bound: it is usually too high, but has been six times too low, and so it is doubled.
template <class Real>
CFCORE_KERNEL Lanes<Real> estimate_condition(Rows<Real> matrix, Rows<Real> factor, Index size,
                                             Complex<Real>* solution) {
  using Vec = Lanes<Real>;
  Vec condition = Vec::all(0);
  for (Index i = 0; i < size; ++i) {
    const Vec right = root(matrix[i][i].re);
    Complex<Real> rest{right * Vec::all(1e-6), Vec::all(0)};  // so that a zero has a phase too
    for (Index k = 0; k < i; ++k) rest = rest - factor[i][k] * solution[k];
    const Vec magnitude = larger(root(rest.norm()), right * Vec::all(1e-9));
    solution[i] = rest * ((Vec::all(1) + right / magnitude) * factor[i][i].re);
    condition = condition + solution[i].norm();
  }
  return Vec::all(2) * condition;
}

}  // namespace cfcore
