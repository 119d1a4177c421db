// The matrices A = h diag(x) h^H of one block, and their inverses.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/factor.hpp"
#include "kernels/loop_splitter.hpp"

namespace cfcore {

// The antennas of positive weight.
struct Weighting {
  Weighting() = default;
  Weighting(const double* weights, Index count)
      : antennas(indices_where(count, [&](Index n) { return weights[n] > 0; })),
        root_weight(antennas.size()) {
    for (Index p = 0; p < length(antennas); ++p) root_weight[p] = std::sqrt(weights[antennas[p]]);
  }

  Indices antennas;
  Vector<double> root_weight;  // in their order
};

// Adds a a^H to the lower triangle of `sums`.
template <class Real>
CFCORE_KERNEL void add_outer_square(Rows<Real> a, Index rows, Index columns, Rows<Real> sums,
                                    Interrupt& interrupt, Index first_row = 0) {
  const auto add = [&](Index i, Index j, Complex<Real> sum) { sums[i][j] = sums[i][j] + sum; };
  outer_square<false>(a, rows, columns, interrupt, add, first_row);
}

template <class Real>
class Gram {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  static constexpr Index panel_width = 16;

 public:
  Gram(Index users, Interrupt& interrupt)
      : matrix(users, users),
        inverse(users, users),
        scratch(users, users),
        room_(users),
        users_(users),
        interrupt_(interrupt),
        right_(users, panel_width),
        product_(users, users) {}

  // For blocks with fewer users than there is room for.
  void resize(Index users) { users_ = users; }

  // Fills the lower triangle of `matrix`.
  void form(Rows<Real> channel, const Weighting& weighting, LoopSplitter splitter = {}) {
    while (length(panels_) < splitter.size()) panels_.emplace_back(room_, panel_width);
    const Index products = users_ * users_ * length(weighting.antennas) / 2;
    splitter.split(users_, 4, LoopSplitter::Load::triangular, products,
                   [&](Index begin, Index end, Index part) {
                     form_rows(channel, weighting, begin, end, panels_[part]);
                   });
  }

  // A bound on the additions that a term of `matrix` goes through, as each panel is summed on its own.
  static Index summation_depth(Index antennas) {
    return std::min(antennas, panel_width + antennas / panel_width);
  }

  // Fills `inverse`, with zeros where `mask` is zero. Returns the sum of A_kk (A^-1)_kk, which measures
  // the conditioning that scaling the users cannot mend.
  Vec invert(Vec mask) {
    factorize<Real>(matrix, inverse, users_, interrupt_);
    invert_factor<Real>(inverse, scratch, users_, mask, interrupt_);
    Vec condition = Vec::all(0);
    for (Index k = 0; k < users_; ++k) condition = condition + matrix[k][k].re * inverse[k][k].re;
    return condition;
  }

  // The largest diagonal entry of A times the largest of its inverse: it grows as users differ in strength.
  Vec imbalance() const {
    Vec strongest = Vec::all(0), weakest = Vec::all(0);
    for (Index k = 0; k < users_; ++k) {
      strongest = larger(strongest, matrix[k][k].re);
      weakest = larger(weakest, inverse[k][k].re);
    }
    return strongest * weakest;
  }

  // max |A A^-1 - I|^2
  Vec squared_inverse_residual(Vec mask) {
    // conj(A^-1) is what is held, so this forms conj(A) and the conjugate of the product.
    for (Index i = 0; i < users_; ++i) {
      for (Index j = 0; j <= i; ++j) {
        scratch[j][i] = matrix[i][j];
        scratch[i][j] = matrix[i][j].conj();
      }
    }
    std::fill_n(product_.data, users_ * product_.stride, Entry::zero());
    add_products(scratch, inverse, users_);
    return squared_distance_from_identity(mask);
  }

  // max |h W - I|^2, for W = diag(x) y^H
  Vec squared_residual(Rows<Real> channel, Rows<Real> solved, const Weighting& weighting, Vec mask) {
    std::fill_n(product_.data, users_ * product_.stride, Entry::zero());
    for_each_panel(weighting, [&](Index begin, Index width) {
      fill_panel(channel, weighting, begin, width, users_, panels_[0]);
      fill_panel(solved, weighting, begin, width, users_, right_);
      add_products(panels_[0], right_, width);
    });
    return squared_distance_from_identity(mask);
  }

  OwnedRows<Real> matrix;   // A
  OwnedRows<Real> inverse;  // conj(A^-1) in full, the form that row_products needs to apply A^-1
  OwnedRows<Real> scratch;

 private:
  CFCORE_KERNEL void form_rows(Rows<Real> channel, const Weighting& weighting, Index first, Index end,
                               Rows<Real> panel) {
    const Rows<Real> sums = matrix;
    for (Index i = first; i < end; ++i) std::fill_n(sums[i], std::min(i + 2, users_), Entry::zero());
    for_each_panel(weighting, [&](Index begin, Index width) {
      fill_panel(channel, weighting, begin, width, end, panel);
      add_outer_square(panel, end, width, sums, interrupt_, first);
    });
  }

  template <class Body>
  void for_each_panel(const Weighting& weighting, Body add_panel) {
    const Index count = length(weighting.antennas);
    for (Index begin = 0; begin < count; begin += panel_width)
      add_panel(begin, std::min(panel_width, count - begin));
  }

  // Transposes a run of weighted antennas, so that the sum over them is a product of rows.
  void fill_panel(Rows<Real> block, const Weighting& weighting, Index begin, Index width, Index users,
                  Rows<Real> panel) {
    for (Index p = 0; p < width; ++p) {
      const Entry* const row = block[weighting.antennas[begin + p]];
      const Vec root_weight = Vec::all(weighting.root_weight[begin + p]);
      for (Index user = 0; user < users; ++user) panel[user][p] = row[user] * root_weight;
    }
  }

  // product_ += a b^H
  CFCORE_KERNEL void add_products(Rows<Real> a, Rows<Real> b, Index width) {
    const Rows<Real> sums = product_;
    for_each_product(a, b, users_, width, interrupt_,
                     [&](Index i, Index j, Entry entry) { sums[i][j] = sums[i][j] + entry; });
  }

  Vec squared_distance_from_identity(Vec mask) {
    Vec worst = Vec::all(0);
    for (Index i = 0; i < users_; ++i) {
      product_[i][i].re = product_[i][i].re - mask;
      for (Index j = 0; j < users_; ++j) worst = larger(worst, product_[i][j].norm());
    }
    return worst;
  }

  Index room_, users_;
  Interrupt& interrupt_;
  Vector<OwnedRows<Real>> panels_;  // one for each part of a split loop
  OwnedRows<Real> right_, product_;
};

}  // namespace cfcore
