// Sums over subcarriers of a long list of quantities, which every block pushes in the same order.
#pragma once

#include "kernels/shuffles.hpp"

namespace cfcore {

// Holding a register's worth for each sum would overflow the cache, so the lanes are added at once.
template <class Real>
class LaneSums {
 public:
  static constexpr unsigned batch = 16;  // sums are written so many at a time

  explicit LaneSums(Real* totals) : next_(totals) {}
  explicit LaneSums(Vector<Real>& totals) : next_(totals.data()) {}

  // Room for `count` sums, all zero.
  static void reset(Vector<Real>& totals, Index count) { totals.assign(count + batch, 0); }

  CFCORE_INLINE void push(Lanes<Real> value) {
    waiting_[held_ / 4][held_ % 4] = value;
    if (++held_ == batch) add_waiting();
  }

  void finish() {
    while (held_ > 0) push(Lanes<Real>::all(0));
  }

 private:
  CFCORE_INLINE void add_waiting() {
    for (unsigned four = 0; four < batch / 4; ++four) add_four_sums(waiting_[four], next_ + 4 * four);
    next_ += batch;
    held_ = 0;
  }

  Lanes<Real> waiting_[batch / 4][4];
  unsigned held_ = 0;
  Real* next_;
};

}  // namespace cfcore
