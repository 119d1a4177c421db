// Names that the whole core shares.
#pragma once

#include <complex>
#include <cstddef>
#include <limits>

#include "runtime/memory.hpp"

namespace cfcore {

using Index = std::ptrdiff_t;
using Indices = Vector<Index>;
using Reals = std::vector<double>;  // as the caller gives and gets them
using Number = std::complex<double>;
using Numbers = Vector<Number>;

inline constexpr double infinity = std::numeric_limits<double>::infinity();

enum class Precision { single, full };

inline double epsilon(Precision precision) {
  return precision == Precision::full ? std::numeric_limits<double>::epsilon()
                                      : std::numeric_limits<float>::epsilon();
}

// A pass estimates its rounding error. What is to be proved allows for this many times as much.
inline constexpr double worst_case_errors = 4;

inline constexpr double single_roundoff = std::numeric_limits<float>::epsilon() / 2;

// A part of the subcarriers that stands for all: every `stride`th block, from block `phase` on.
struct Sample {
  Index stride = 1, phase = 0;
};

template <class Container>
Index length(const Container& container) {
  return static_cast<Index>(container.size());
}

// condition ? if_true : if_false, without a branch. In loops over antennas the condition is as good as
// random, and a mispredicted branch costs more than the rest of the loop.
inline double select(bool condition, double if_true, double if_false) {
  const double choices[] = {if_false, if_true};
  return choices[condition];
}

template <class Predicate>
Indices indices_where(Index count, Predicate holds) {
  Indices found(count);
  Index used = 0;
  for (Index i = 0; i < count; ++i) {  // with no branch, which would be hard to predict
    found[used] = i;
    used += holds(i);
  }
  found.resize(used);
  return found;
}

inline Indices all_indices(Index count) {
  return indices_where(count, [](Index) { return true; });
}

// A column-major matrix for the kernels, which do without Eigen.
struct Table {
  Table() = default;
  Table(Index height, Index width) : rows(height), columns(width), values(height * width) {}

  // The memory stays, and so do the columns if their height does.
  void resize(Index height, Index width) { rows = height, columns = width, values.resize(height * width); }

  double& operator()(Index row, Index column) { return values[row + column * rows]; }
  const double& operator()(Index row, Index column) const { return values[row + column * rows]; }

  Index rows = 0, columns = 0;
  Vector<double> values;
};

}  // namespace cfcore
