// Power control's systems (diag(d) - G) p = b with G >= 0, solved by LU without pivoting.
#pragma once

#include "linalg/arrays.hpp"

namespace cfcore {

class MMatrix {
 public:
  MMatrix() = default;
  // Factors diag(diagonal) - coupling.
  MMatrix(const Array& diagonal, const Matrix& coupling);

  // Whether the inverse exists and is non-negative, which it is exactly if every pivot is positive.
  bool is_regular() const { return regular_; }
  Array solve(Array right) const;
  Array solve_transposed(Array right) const;
  // `solve_transposed` for each row.
  Matrix divide_rows(Matrix rows) const;

 private:
  Matrix factors_;
  bool regular_ = false;
};

struct Perron {
  double root = infinity;  // from above
  Array vector;
};

// The powers v with shares . v = 1 that make every SINR, v / (coupling v + noise), its target over the root.
// They are the Perron vector of diag(targets) (coupling + noise shares^T).
Perron balance(Matrix coupling, const Array& noise, const Array& shares, const Array& targets);

}  // namespace cfcore
