// The caller's arrays as the kernels see them, and what else every kernel is given.
#pragma once

#include <algorithm>
#include <cstring>

#include "runtime/executor.hpp"
#include "runtime/interrupt.hpp"
#include "types.hpp"

namespace cfcore {

// Subcarriers that may share a block: `count` of them, from position `first` of the schedule's order.
struct Band {
  Index first, count, users;
};

// Who is served where. A subcarrier's users fill its slots in ascending order.
struct Schedule {
  Indices order;  // the subcarriers that serve anyone, band after band
  Vector<Band> bands;
  Indices first_link, user_of_link;
  Index most_users = 0, links = 0;
  bool full = true;  // everyone is served everywhere

  const Index* users_on(Index subcarrier) const {
    return user_of_link.data() + (full ? 0 : first_link[subcarrier]);
  }
  Index user_count_on(Index q) const { return full ? most_users : first_link[q + 1] - first_link[q]; }
  const Index* users_of(const Band& band) const { return users_on(order[band.first]); }
};

struct Channel {
  const void* data = nullptr;  // row-major (subcarriers, users, columns)
  Precision precision = Precision::full;
  Index subcarriers = 0, users = 0, antennas = 0, columns = 0;
  Indices column_of;  // for each antenna
  Reals row_scale;    // one per user, or row-major (subcarriers, users)
  Schedule schedule;

  const double* scales_on(Index subcarrier) const {
    return &row_scale[length(row_scale) == users ? 0 : subcarrier * users];
  }
  double scale(Index subcarrier, Index user) const { return scales_on(subcarrier)[user]; }
  template <class Stored>
  const std::complex<Stored>* row(Index subcarrier, Index user) const {
    return static_cast<const std::complex<Stored>*>(data) + (subcarrier * users + user) * columns;
  }
  Number at(Index subcarrier, Index user, Index antenna) const {
    return precision == Precision::full ? row<double>(subcarrier, user)[column_of[antenna]]
                                        : Number(row<float>(subcarrier, user)[column_of[antenna]]);
  }
  Index precoder_entries() const { return subcarriers * antennas * users; }
};

inline float rounded_to_single(double value) {
  const volatile float narrow = static_cast<float>(value);  // GCC 12 may drop a vectorised round trip
  return narrow;
}

// Row-major (subcarriers, antennas, users).
struct Precoder {
  void* data = nullptr;  // null for a model that never writes one
  Precision precision = Precision::full;

  void clear(Index entries, Index first = 0) const {
    std::memset(static_cast<char*>(data) + first * entry_bytes(), 0, entries * entry_bytes());
  }
  Index entry_bytes() const { return precision == Precision::full ? 16 : 8; }
  void set(Index position, Number value) const {
    if (precision == Precision::full) {
      static_cast<Number*>(data)[position] = value;
    } else {
      static_cast<std::complex<float>*>(data)[position] = std::complex<float>(value);
    }
  }
};

// What every model asks of a pass of its kernel.
struct KernelTask {
  const double* weights;            // for every antenna
  const Indices& antennas;          // those to evaluate, among them all of positive weight
  const Indices& hessian_antennas;  // a subset, or none
  Precision precision = Precision::full;
  Sample sample = {};
  bool writes = false;   // the precoder
  double magnitude = 1;  // what the precoder is multiplied by
};

// All that a model's kernel is bound to. Each part outlives it.
struct KernelContext {
  // Cuts 0 to `count` into chunks, calls work(begin, end, thread) for each, and adds up what they return.
  // The cut and the order depend on the shape alone, so the result does not depend on the number of threads.
  template <class Sums, class Work>
  Sums sum_chunks(Index count, Index most_chunks, Work work) const {
    const Index parts = std::min({chunks, count, most_chunks});
    if (parts <= 1) return work(Index{0}, count, 0);
    Vector<Sums> sums(parts);
    const auto run_chunk = [&](Index part, int thread) {
      sums[part] = work(count * part / parts, count * (part + 1) / parts, thread);
    };
    executor.run(parts, run_chunk);
    for (Index part = 1; part < parts; ++part) sums[0] += sums[part];
    return std::move(sums[0]);
  }

  const Channel& channel;
  Precoder precoder;
  Executor& executor;
  Interrupt& interrupt;
  Index chunks;  // the most that a pass is worth cutting into
};

template <class Value>
void add_to(Vector<Value>& sums, const Vector<Value>& more) {
  for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += more[i];
}

}  // namespace cfcore
