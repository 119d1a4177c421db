// Dense matrices over the antennas. The heavy work goes to the kernels of this processor.
#pragma once

#include "linalg/arrays.hpp"
#include "runtime/interrupt.hpp"

namespace cfcore {

Array diagonal(const Matrix& matrix);
// The rows and columns with these indices.
Matrix submatrix(const Matrix& matrix, const Indices& indices);
// diag(factors) matrix diag(factors)
Matrix scaled(Matrix matrix, const Array& factors);
Matrix transposed(const Matrix& matrix);

Array times(const Matrix& matrix, const Array& vector);
Array transposed_times(const Matrix& matrix, const Array& vector);
Array row_sums(const Matrix& matrix);
// sum += factor * left * right^T
void add_outer(Matrix& sum, double factor, const Matrix& left, const Matrix& right);
void add_outer(Matrix& sum, double factor, const Array& left, const Array& right);
// left * right^T
Matrix outer(const Matrix& left, const Matrix& right);
// matrix * diag(weights) * matrix^T
Matrix weighted_outer(const Matrix& matrix, const Array& weights);

// Replaces the lower triangle of the leading square by its factor L. False if it is not positive definite.
bool cholesky(Matrix& matrix, Index size, Interrupt& interrupt);
// right <- L^-1 right, and right <- (L L^T)^-1 right, for the leading square of that size.
void solve_lower(const Matrix& factor, double* right, Index size);
void solve_factored(const Matrix& factor, double* right, Index size);
// right <- matrix^-1 right. False, with `right` unchanged, if the matrix is not positive definite.
bool solve_positive_definite(Matrix matrix, Array& right, Interrupt& interrupt);

// sum += rows * matrix^-1 * rows^T. False, with `sum` unchanged, if the matrix is not positive definite.
bool add_inverse_congruence(Matrix& sum, const Matrix& matrix, const Matrix& rows, Interrupt& interrupt);

}  // namespace cfcore
