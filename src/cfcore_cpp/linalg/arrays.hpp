// Vectors over the antennas or the users.
#pragma once

#include "linalg/pooled.hpp"
#include "types.hpp"

namespace cfcore {

using Array = Pooled<Eigen::ArrayXd>;
using Matrix = Pooled<Eigen::MatrixXd>;

template <class Allocator>
Array to_array(const std::vector<double, Allocator>& values) {
  return Eigen::Map<const Eigen::ArrayXd>(values.data(), length(values));
}
inline Reals to_reals(const Array& values) { return {values.data(), values.data() + values.size()}; }

double dot(const double* a, const double* b, Index count);
inline double dot(const Array& a, const Array& b) { return dot(a.data(), b.data(), a.size()); }

inline Indices positive_entries(const Array& values) {
  return indices_where(values.size(), [&](Index i) { return values[i] > 0; });
}

inline Index count_positive(const Array& values) { return (values > 0).count(); }

// Eigen's indexed views would copy the indices, and are slow to compile.
inline Array pick(const Array& values, const Indices& indices) {
  Array picked(length(indices));
  for (Index p = 0; p < picked.size(); ++p) picked[p] = values[indices[p]];
  return picked;
}

inline void put(Array& values, const Indices& indices, const Array& picked) {
  for (Index p = 0; p < picked.size(); ++p) values[indices[p]] = picked[p];
}

// Largest key first. Among equal keys, the lowest index is first.
void sort_descending(Indices& indices, const Array& keys);

inline Matrix to_matrix(const Table& table) {
  return Eigen::Map<const Eigen::MatrixXd>(table.values.data(), table.rows, table.columns);
}

}  // namespace cfcore
