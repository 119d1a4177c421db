// Rows of a block, each of which is a weighted sum of a few other rows.
#pragma once

#include "kernels/tiles.hpp"

namespace cfcore {

// A number that passes of both precisions read, so that no inner loop converts it.
class Constant {
 public:
  Constant() = default;
  explicit Constant(double value) : full_(value), single_(static_cast<float>(value)) {}

  template <class Real>
  Lanes<Real> in_lanes() const {
    return Lanes<Real>::all(std::is_same_v<Real, double> ? static_cast<Real>(full_) : single_);
  }

 private:
  double full_;
  float single_;
};

class Mixture {
 public:
  Index rows() const { return length(ends_) - 1; }
  void clear() { ends_.assign(1, 0); }

  // Calls fill(add), in which add(source, factor) appends one of at most so many terms.
  template <class Fill>
  CFCORE_INLINE void add_row(Index most_terms, Fill fill) {
    if (length(terms_) < ends_.back() + most_terms) terms_.resize(2 * (ends_.back() + most_terms));
    Term* next = &terms_[ends_.back()];
    fill([&](Index source, Number factor) {
      next->source = source, next->re = Constant(factor.real()), next->im = Constant(factor.imag());
      ++next;
    });
    ends_.push_back(next - terms_.data());
  }

  // Calls take(column, entry) for the columns of one row. `row_of(source)` points to a source's entries.
  template <class Real, class Source, class Sink>
  CFCORE_INLINE void mix(Index row, Source row_of, Index columns, Sink take) const {
    using Vec = Lanes<Real>;
    const Term *const begin = terms_.data() + ends_[row], *const end = terms_.data() + ends_[row + 1];
    const auto mix_columns = [&](Index first, auto count) {
      Complex<Real> sums[decltype(count)::value];
      unrolled(count, [&](int k) { sums[k] = Complex<Real>::zero(); });
      for (const Term* term = begin; term < end; ++term) {
        const Vec re = term->re.in_lanes<Real>(), im = term->im.in_lanes<Real>();
        const Complex<Real>* const source = row_of(term->source) + first;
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
  struct Term {
    Index source;
    Constant re, im;
  };

  Indices ends_{0};  // of each row's terms
  Vector<Term> terms_;
};

}  // namespace cfcore
