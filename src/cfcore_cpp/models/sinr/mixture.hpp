// Rows of a block, each of which is a weighted sum of a few other rows.
#pragma once

#include "kernels/tiles.hpp"

namespace cfcore {

// Numbers that passes of both precisions read, so that no inner loop converts them.
class Constants {
 public:
  void clear() { full_.clear(), single_.clear(); }
  void add(double value) { full_.push_back(value), single_.push_back(static_cast<float>(value)); }

  template <class Real>
  const Real* data() const {
    if constexpr (std::is_same_v<Real, double>) {
      return full_.data();
    } else {
      return single_.data();
    }
  }

 private:
  Vector<double> full_;
  Vector<float> single_;
};

class Mixture {
 public:
  Index rows() const { return length(ends_) - 1; }
  void clear() { ends_.assign(1, 0), sources_.clear(), factors_.clear(); }
  void add(Index source, Number factor) {
    sources_.push_back(source);
    factors_.add(factor.real()), factors_.add(factor.imag());
  }
  void end_row() { ends_.push_back(length(sources_)); }

  // Calls take(column, entry) for the columns of one row. `row_of(source)` points to a source's entries.
  template <class Real, class Source, class Sink>
  CFCORE_INLINE void mix(Index row, Source row_of, Index columns, Sink take) const {
    using Vec = Lanes<Real>;
    const Real* const factors = factors_.data<Real>();
    const Index *const sources = sources_.data(), begin = ends_[row], end = ends_[row + 1];
    const auto mix_columns = [&](Index first, auto count) {
      Complex<Real> sums[decltype(count)::value];
      unrolled(count, [&](int k) { sums[k] = Complex<Real>::zero(); });
      for (Index term = begin; term < end; ++term) {
        const Vec re = Vec::all(factors[2 * term]), im = Vec::all(factors[2 * term + 1]);
        const Complex<Real>* const source = row_of(sources[term]) + first;
        unrolled(count, [&](int k) {
          const Complex<Real> h = in_registers(source[k]);
          sums[k] = {sums[k].re + h.re * re - h.im * im, sums[k].im + h.re * im + h.im * re};
        });
      }
      unrolled(count, [&](int k) { take(first + k, sums[k]); });
    };
    Index column = 0;
    for (; column + 4 <= columns; column += 4) mix_columns(column, Size<4>{});
    for (; column < columns; ++column) mix_columns(column, Size<1>{});
  }

 private:
  Indices ends_{0}, sources_;  // of each row's terms, and for each term
  Constants factors_;
};

}  // namespace cfcore
