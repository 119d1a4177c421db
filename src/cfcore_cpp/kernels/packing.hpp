// Moves data between the caller's arrays and blocks. A block holds as many subcarriers as there are lanes,
// with one row for each antenna and one slot for each user who is served.
#pragma once

#include <algorithm>
#include <complex>

#include "kernels/channel.hpp"
#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"

namespace cfcore {

// Where a block lies in the channel.
struct Place {
  const Index* subcarriers;
  int used;  // lanes
  Index users, band;
};

// Lanes past the last subcarrier repeat it, so that their arithmetic stays finite.
template <class Stored, class Real>
CFCORE_KERNEL void pack(const Channel& channel, const Place& place, const Indices& antennas, Index first_slot,
                        Index end_slot, Rows<Real> packed) {
  constexpr int lanes = Lanes<Real>::count;
  const Index* const column_of = channel.column_of.data();
  for (Index slot = first_slot; slot < end_slot; ++slot) {
    const std::complex<Stored>* sources[lanes];
    double scales[lanes];
    for (int lane = 0; lane < lanes; ++lane) {
      const Index subcarrier = place.subcarriers[std::min(lane, place.used - 1)];
      const Index user = channel.schedule.users_on(subcarrier)[slot];
      sources[lane] = channel.row<Stored>(subcarrier, user);
      scales[lane] = channel.scale(subcarrier, user);
    }
    for (const Index antenna : antennas)
      packed[antenna][slot] = gather<Real>(sources, column_of[antenna], scales);
  }
}

// Adds each lane of a slot to the total of the user who has that slot there.
template <class Real>
void add_by_user(const Channel& channel, const Place& place, Index slot, Lanes<Real> values, Real* totals) {
  for (int lane = 0; lane < place.used; ++lane)
    totals[channel.schedule.users_on(place.subcarriers[lane])[slot]] += values[lane];
}

// Writes one block's subcarriers of the precoder.
class PrecoderWriter {
 public:
  PrecoderWriter(const Channel& channel, const Place& place, Precoder precoder)
      : channel_(channel),
        place_(place),
        precoder_(precoder),
        stride_(channel.antennas * channel.users),
        regular_(channel.schedule.full && place.used == Lanes<double>::count) {}

  // The antenna's weight in each slot is factor * conj(values).
  CFCORE_KERNEL void write_row(Index antenna, const Complex<double>* values, double factor) const {
    const auto plus = Lanes<double>::all(factor), minus = -plus;
    const auto weight = [&](Index slot) {
      return Complex<double>{values[slot].re * plus, values[slot].im * minus};
    };
    const Index users = place_.users, stride = stride_;
    const auto write_regular = [&](auto* precoder) {
      auto* const row = precoder + place_.subcarriers[0] * stride + antenna * users;
      for (Index slot = 0; slot < users; ++slot) scatter(weight(slot), row + slot, stride);
    };
    if (!regular_) {
      for (Index slot = 0; slot < users; ++slot) write(antenna, slot, weight(slot));
    } else if (precoder_.precision == Precision::full) {
      write_regular(static_cast<Number*>(precoder_.data));
    } else {
      write_regular(static_cast<std::complex<float>*>(precoder_.data));
    }
  }

  void write(Index antenna, Index slot, Complex<double> weight) const {
    for (int lane = 0; lane < place_.used; ++lane) {
      const Index subcarrier = place_.subcarriers[lane];
      const Index user = channel_.schedule.users_on(subcarrier)[slot];
      precoder_.set(subcarrier * stride_ + antenna * channel_.users + user,
                    {weight.re[lane], weight.im[lane]});
    }
  }

  void clear_rows(Index begin, Index end) const {
    const Index users = channel_.users;
    for (int lane = 0; end > begin && lane < place_.used; ++lane)
      precoder_.clear((end - begin) * users, place_.subcarriers[lane] * stride_ + begin * users);
  }

 private:
  const Channel& channel_;
  const Place& place_;
  Precoder precoder_;
  Index stride_;
  bool regular_;  // the lanes are successive subcarriers that serve everyone
};

}  // namespace cfcore
