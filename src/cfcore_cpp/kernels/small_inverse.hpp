// The inverse of one small Hermitian matrix, with the lanes down its columns.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"

namespace cfcore {

// How many vectors hold this many doubles.
inline Index packets_for(Index count) { return (count + Lanes<double>::count - 1) / Lanes<double>::count; }

class SmallInverse {
  using Vec = Lanes<double>;
  using Entry = Complex<double>;
  static constexpr int lanes = Vec::count;

 public:
  SmallInverse(Index room, Interrupt& interrupt)
      : interrupt_(interrupt),
        packets_(packets_for(room)),
        storage_(make_buffer<Vec>((4 * room + 4) * packets_)),
        re_(reinterpret_cast<double*>(storage_.get())),
        im_(re_ + room * stride()),
        pivot_(im_ + room * stride()),
        scale_(pivot_ + 2 * stride()),
        strengths_(scale_ + stride()),
        kept_(strengths_ + stride()) {}

  // The matrix becomes a a^H, summed over the lanes too.
  CFCORE_KERNEL void form(Rows<double> a, Index size, Index columns) {
    resize(size);
    outer_square<false>(a, size, columns, interrupt_,
                        [&](Index i, Index j, Entry entry) { set(i, j, sum_of(entry)); });
  }

  // From entry(i, j) for the lower triangle.
  template <class Source>
  void assign(Index size, Source entry) {
    resize(size);
    for (Index j = 0; j < size; ++j) {
      for (Index i = j; i < size; ++i) set(i, j, entry(i, j));
    }
  }

  Number at(Index i, Index j) const { return {re_[i + j * stride()], im_[i + j * stride()]}; }

  // Each column becomes its real parts, followed by its imaginary ones.
  void copy_to(Table& columns) const {
    for (Index j = 0; j < size_; ++j) {
      std::copy_n(re_ + j * stride(), size_, &columns(0, j));
      std::copy_n(im_ + j * stride(), size_, &columns(size_, j));
    }
  }

  // Before inverting, for `squared_residual`.
  void keep_matrix() {
    std::copy_n(re_, size_ * stride(), kept_);
    std::copy_n(im_, size_ * stride(), kept_ + size_ * stride());
  }

  // max |A A^-1 - I|^2
  CFCORE_KERNEL double squared_residual() const {
    const Index step = stride(), size = size_;
    Vec worst = Vec::all(0);
    for (Index j = 0; j < size; ++j) {
      check_now_and_then(j, interrupt_);
      for (Index i = 0; i < size; i += lanes) {
        Entry sum{-unit(j, i), Vec::all(0)};
        for (Index k = 0; k < size; ++k) {
          const Entry entry{Vec::load(kept_ + i + k * step), Vec::load(kept_ + i + (size + k) * step)};
          sum = sum + entry * Entry{Vec::all(re_[k + j * step]), Vec::all(im_[k + j * step])};
        }
        worst = larger(worst, sum.norm());
      }
    }
    return worst.largest(lanes);
  }

  // Returns the sum of A_kk (A^-1)_kk, which is infinite if the matrix is not positive definite.
  CFCORE_KERNEL double invert() {
    std::fill_n(scale_, stride(), 0.0);
    for (Index k = 0; k < size_; ++k) scale_[k] = 1 / std::sqrt(strengths_[k] = re_[k + k * stride()]);
    rescale();
    for (Index p = 0; p < size_; ++p) {
      check_now_and_then(p, interrupt_);
      if (!eliminate(p)) return infinity;
    }
    double condition = 0;
    for (Index k = 0; k < size_; ++k) condition += re_[k + k * stride()];
    rescale();
    return condition;
  }

  // The largest diagonal entry of A times the largest of its inverse.
  double imbalance() const {
    double weakest = 0;
    for (Index k = 0; k < size_; ++k) weakest = std::max(weakest, re_[k + k * stride()]);
    return weakest * *std::max_element(strengths_, strengths_ + size_);
  }

  // Some columns, as the rows of a product's left factor.
  template <int count>
  Broadcast<1, count> columns(Index first, Size<count> size) const {
    Broadcast<1, count> picked{{}, im_ - re_};
    unrolled(size, [&](int r) { picked.row[r] = re_ + (first + r) * stride(); });
    return picked;
  }

 private:
  // An entry and its mirror image.
  void set(Index i, Index j, Number value) {
    re_[j + i * stride()] = re_[i + j * stride()] = value.real();
    im_[j + i * stride()] = -value.imag();
    im_[i + j * stride()] = value.imag();
  }

  // Lanes past the last row become zero.
  void resize(Index size) {
    size_ = size;
    for (Index j = 0; j < size; ++j) {
      const Index last = j * stride() + (packets_for(size) - 1) * lanes;
      Vec::all(0).store(re_ + last), Vec::all(0).store(im_ + last);
    }
  }

  Index stride() const { return packets_ * lanes; }

  // Of the identity matrix, from row `first` on.
  static Vec unit(Index column, Index first) {
    static constexpr double one_among_zeros[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1};
    return column >= first && column < first + lanes ? Vec::load(one_among_zeros + 8 - (column - first))
                                                     : Vec::all(0);
  }

  void rescale() {
    const Index step = stride(), size = size_;
    double *const re = re_, *const im = im_, *const scale = scale_;
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0, at = j * step; i < size; i += lanes, at += lanes) {
        const Vec factor = Vec::load(scale + i) * Vec::all(scale[j]);
        (Vec::load(re + at) * factor).store(re + at), (Vec::load(im + at) * factor).store(im + at);
      }
    }
  }

  // A Gauss-Jordan step. On a unit diagonal no pivot is above 1, so that dividing the pivot's own
  // row can be one more subtraction, with nothing to cancel.
  bool eliminate(Index p) {
    const Index step = stride(), size = size_;
    double *const re = re_, *const im = im_, *const pivot = pivot_;
    if (!(re[p + p * step] > 0)) return false;
    const Vec reciprocal = Vec::all(1 / re[p + p * step]);
    for (Index i = 0, at = p * step; i < size; i += lanes, at += lanes) {
      ((Vec::load(re + at) - unit(p, i)) * reciprocal).store(pivot + i);
      (Vec::load(im + at) * reciprocal).store(pivot + step + i);
      unit(p, i).store(re + at), Vec::all(0).store(im + at);
    }
    for (Index j = 0; j < size; ++j) {
      const Entry factor{Vec::all(re[p + j * step]), Vec::all(im[p + j * step])};
      for (Index i = 0, at = j * step; i < size; i += lanes, at += lanes) {
        const Entry own = in_registers(Entry{Vec::load(pivot + i), Vec::load(pivot + step + i)});
        (Vec::load(re + at) - own.re * factor.re + own.im * factor.im).store(re + at);
        (Vec::load(im + at) - own.re * factor.im - own.im * factor.re).store(im + at);
      }
    }
    return true;
  }

  Interrupt& interrupt_;
  Index packets_, size_ = 0;
  Buffer<Vec> storage_;
  double *re_, *im_, *pivot_, *scale_, *strengths_, *kept_;
};

}  // namespace cfcore
