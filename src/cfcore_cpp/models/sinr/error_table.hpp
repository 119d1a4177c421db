// The users' error covariances, arranged so that a sum over the users is a product with a real matrix.
#pragma once

#include "kernels/lane_sums.hpp"
#include "kernels/small_inverse.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// A Hermitian matrix is packed as size^2 real numbers: for each row, the real and imaginary parts left of the
// diagonal, and then the diagonal. This is where entry (row, column) starts, for column <= row.
inline Index packed_place(Index row, Index column) { return row * row + 2 * column; }

inline Number packed_entry(const double* packed, Index a, Index b) {
  const double* const at = packed + packed_place(std::max(a, b), std::min(a, b));
  return {at[0], a == b ? 0 : a > b ? at[1] : -at[1]};
}

// It has a row for each slot, and for each AP the columns of a packed covariance, or one for a variance. An
// AP's part is filled when it is first needed, and serves all passes until the users change.
class ErrorTable {
  using Vec = Lanes<double>;

 public:
  ErrorTable(const Channel& channel, const Deployment& deployment)
      : deployment_(deployment), filled_for_(deployment.aps(), nullptr), first_column_{0} {
    if (!deployment.has_error()) return;
    for (Index ap = 0; ap < deployment.aps(); ++ap) {
      const Index end = ap + 1 < deployment.aps() ? deployment.first_antenna[ap + 1] : channel.antennas;
      sizes_.push_back(deployment.covariance ? end - deployment.first_antenna[ap] : 1);
      first_column_.push_back(first_column_.back() + sizes_.back() * sizes_.back());
    }
    storage_ = make_buffer<Vec>(first_column_.back() * packets_for(channel.schedule.most_users));
  }

  void set_users(const Index* users, Index count) { users_ = users, slots_ = count; }

  // Of the columns. It is a whole number of vectors, and the rows past the last slot are zero.
  Index stride() const { return packets_for(slots_) * Vec::count; }
  Index first_column(Index ap) const { return first_column_[ap]; }
  Index columns_of(Index ap) const { return first_column_[ap + 1] - first_column_[ap]; }
  const double* column(Index number) const { return values() + number * stride(); }

  // The AP's packed covariances, summed with a factor for each slot. There are `stride()` factors.
  CFCORE_KERNEL void sum_over_users(Index ap, const double* factors, Vector<double>& packed) {
    fill(ap);
    LaneSums<double>::reset(packed, columns_of(ap));
    LaneSums<double> sums(packed);
    const Index height = stride();
    const double* next = column(first_column_[ap]);
    for (Index left = columns_of(ap); left > 0; --left, next += height) {
      Vec sum = Vec::all(0);
      for (Index slot = 0; slot < height; slot += Vec::count)
        sum = sum + Vec::load(next + slot) * Vec::load(factors + slot);
      sums.push(sum);
    }
    sums.finish();
  }

 private:
  double* values() const { return reinterpret_cast<double*>(storage_.get()); }

  void fill(Index ap) {
    if (filled_slots_ != slots_) filled_for_.assign(filled_for_.size(), nullptr);
    filled_slots_ = slots_;
    if (std::exchange(filled_for_[ap], users_) == users_) return;
    const Index height = stride(), size = sizes_[ap], room = deployment_.covariance_size;
    double* const own = values() + first_column_[ap] * height;
    for (Index number = 1; number <= size * size; ++number)
      Vec::all(0).store(own + number * height - Vec::count);
    for (Index slot = 0; slot < slots_; ++slot) {
      const Index link = users_[slot] * deployment_.aps() + ap;
      if (!deployment_.covariance) {
        own[slot] = deployment_.variance[link];
        continue;
      }
      const Number* row = deployment_.covariance + link * room * room;
      double* next = own + slot;
      for (Index a = 0; a < size; ++a, row += room, next += height) {
        for (Index b = 0; b < a; ++b, next += 2 * height)
          next[0] = row[b].real(), next[height] = row[b].imag();
        next[0] = row[a].real();
      }
    }
  }

  const Deployment& deployment_;
  Vector<const Index*> filled_for_;  // for each AP, the users whom its columns hold
  Indices sizes_, first_column_;
  Buffer<Vec> storage_;
  const Index* users_ = nullptr;
  Index slots_ = 0, filled_slots_ = 0;
};

}  // namespace cfcore
