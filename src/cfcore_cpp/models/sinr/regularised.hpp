// The MSE matrices (I + h (X^-1 + E)^-1 h^H)^-1 of one block.
#pragma once

#include "kernels/gram.hpp"
#include "models/sinr/error_blocks.hpp"

namespace cfcore {

// Applies a mixture to the block, and multiplies each slot by its scale.
template <class Real>
CFCORE_KERNEL void mix_rows(Rows<Real> channel, const Mixture& mixture, const Real* factors,
                            const Real* scales, Index users, Rows<Real> mixed) {
  using Vec = Lanes<Real>;
  const Index* const antenna = mixture.antenna.data();
  for (Index row = 0, begin = 0; row < length(mixture.end); begin = mixture.end[row++]) {
    const Index end = mixture.end[row];
    const auto mix_slots = [&](Index first, auto count) {
      Complex<Real> sums[decltype(count)::value];
      unrolled(count, [&](int k) { sums[k] = Complex<Real>::zero(); });
      for (Index term = begin; term < end; ++term) {
        const Vec re = Vec::all(factors[2 * term]), im = Vec::all(factors[2 * term + 1]);
        const Complex<Real>* const source = channel[antenna[term]] + first;
        unrolled(count, [&](int k) {
          const Complex<Real> h = in_registers(source[k]);
          sums[k] = {sums[k].re + h.re * re - h.im * im, sums[k].im + h.re * im + h.im * re};
        });
      }
      unrolled(count, [&](int k) { mixed[row][first + k] = sums[k] * Vec::all(scales[first + k]); });
    };
    Index slot = 0;
    for (; slot + 4 <= users; slot += 4) mix_slots(slot, Size<4>{});
    for (; slot < users; ++slot) mix_slots(slot, Size<1>{});
  }
}

template <class Real>
class RegularisedInverse {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;

 public:
  RegularisedInverse(Index users, Interrupt& interrupt)
      : interrupt_(interrupt), gram_(users, interrupt), rows_(users / 2, users), panel_(users, users / 2) {}

  // From the listed whitened rows. Returns how much rounding errors may grow.
  Vec form(Rows<Real> whitened, const Weighting& listed, Index users, Vec mask) {
    if (suits_woodbury(length(listed.antennas), users)) {
      const Vec condition = factor_over_antennas(whitened, listed.antennas, users);
      invert_by_woodbury(length(listed.antennas), users, mask);
      return condition;
    }
    form_over_users(whitened, listed, users);
    return gram_.invert(mask);
  }

  // Whether `form_columns` is quicker than the whole inverse.
  static bool suits_columns(Index users, Index columns) { return 4 * columns <= users; }

  // Only the wanted columns, each as a row of `found`.
  Vec form_columns(Rows<Real> whitened, const Weighting& listed, Index users, const Indices& wanted, Vec mask,
                   Rows<Real> found) {
    const Index count = length(listed.antennas);
    const bool by_woodbury = suits_woodbury(count, users);
    const Vec condition = by_woodbury ? factor_over_antennas(whitened, listed.antennas, users)
                                      : factor_over_users(whitened, listed, users);
    for (Index j = 0; j < length(wanted); ++j) {
      Entry* const column = found[j];
      std::fill_n(column, users, Entry::zero());
      column[wanted[j]].re = mask;
      if (by_woodbury) {
        subtract_received(count, users, wanted[j], mask, column);
      } else {
        solve_with_factor<Real>(gram_.scratch, users, column);
      }
      column[wanted[j]].im = Vec::all(0);
    }
    return condition;
  }

  // Row j is column j of the inverse. Lanes that are not used hold zeros.
  Rows<Real> columns() const { return gram_.inverse; }

 private:
  // Woodbury's identity leaves a system over the antennas.
  static bool suits_woodbury(Index antennas, Index users) { return 2 * antennas <= users; }

  void form_over_users(Rows<Real> whitened, const Weighting& listed, Index users) {
    gram_.resize(users);
    gram_.form(whitened, listed);
    for (Index k = 0; k < users; ++k) gram_.matrix[k][k].re = gram_.matrix[k][k].re + Vec::all(1);
  }

  Vec factor_over_users(Rows<Real> whitened, const Weighting& listed, Index users) {
    form_over_users(whitened, listed, users);
    factorize<Real>(gram_.matrix, gram_.scratch, users, interrupt_);
    return estimate_condition<Real>(gram_.matrix, gram_.scratch, users, gram_.inverse[0]);
  }

  // Column j of the inverse is e_j - B^H (I + B B^H)^-1 B e_j, for the whitened rows B.
  void subtract_received(Index count, Index users, Index j, Vec mask, Entry* column) {
    Entry* const solved = panel_[0];
    for (Index a = 0; a < count; ++a) solved[a] = rows_[a][j];
    solve_with_factor<Real>(gram_.scratch, count, solved);
    for (Index a = 0; a < count; ++a) {
      const Entry factor = solved[a].conj() * mask;
      for (Index k = 0; k < users; ++k) column[k] = column[k] - factor * rows_[a][k];
    }
  }

  Vec factor_over_antennas(Rows<Real> whitened, const Indices& listed, Index users) {
    const Index count = length(listed);
    const Rows<Real> small = gram_.matrix;
    for (Index a = 0; a < count; ++a) std::copy_n(whitened[listed[a]], users, rows_[a]);
    for (Index a = 0; a < count; ++a) std::fill_n(small[a], std::min(a + 2, count), Entry::zero());
    add_outer_square<Real>(rows_, count, users, small, interrupt_);
    Vec condition = Vec::all(1);
    for (Index a = 0; a < count; ++a) {
      small[a][a].re = small[a][a].re + Vec::all(1);
      condition = condition + small[a][a].re;
    }
    factorize<Real>(small, gram_.scratch, count, interrupt_);
    return condition;
  }

  void invert_by_woodbury(Index count, Index users, Vec mask) {
    const Rows<Real> factor = gram_.scratch, inverse = gram_.inverse;
    for (Index k = 0; k < users; ++k) {
      for (Index a = 0; a < count; ++a) panel_[k][a] = rows_[a][k];
      substitute_forward<Real>(factor, count, panel_[k], panel_[k]);
    }
    std::fill_n(inverse.data, users * inverse.stride, Entry::zero());
    add_outer_square<Real>(panel_, users, count, inverse, interrupt_);
    for (Index i = 0; i < users; ++i) {
      for (Index j = 0; j < i; ++j) {
        inverse[j][i] = inverse[i][j] * -mask;
        inverse[i][j] = inverse[j][i].conj();
      }
      inverse[i][i] = {mask - inverse[i][i].re * mask, Vec::all(0)};
    }
  }

  Interrupt& interrupt_;
  Gram<Real> gram_;
  OwnedRows<Real> rows_, panel_;
};

}  // namespace cfcore
