// The channel, cut into blocks of as many subcarriers as a vector has lanes. Every model's pass loads these
// blocks, works on chunks of them in parallel, and adds up the chunks' sums in a fixed order.
#pragma once

#include <algorithm>
#include <memory>
#include <tuple>

#include "kernels/loop_splitter.hpp"
#include "kernels/packing.hpp"

namespace cfcore {

template <class Real>
struct Block : Place {
  Rows<Real> rows;
};

// A model's scratch space: one for each precision and thread, made when that thread first needs it.
template <template <class> class Scratch>
class PerThread {
 public:
  explicit PerThread(int threads) : held_(threads) {}

  template <class Real, class... Arguments>
  Scratch<Real>& get(int thread, Arguments&&... arguments) {
    auto& held = std::get<std::shared_ptr<Scratch<Real>>>(held_[thread]);
    if (!held) held = make_pooled<Scratch<Real>>(arguments...);
    return *held;
  }

 private:
  Vector<std::tuple<std::shared_ptr<Scratch<float>>, std::shared_ptr<Scratch<double>>>> held_;
};

class BlockedChannel : public KernelContext {
 public:
  explicit BlockedChannel(const KernelContext& context)
      : KernelContext(context),
        places_{cut(Lanes<float>::count), cut(Lanes<double>::count)},
        all_antennas_(all_indices(channel.antennas)),
        packed_(executor.size()) {}

  template <class Real>
  const Vector<Place>& places() const {
    return places_[std::is_same_v<Real, double>];
  }

  template <class Real>
  Index sampled_blocks(Sample sample) const {
    return (length(places<Real>()) - sample.phase + sample.stride - 1) / sample.stride;
  }

  // What sums over the sample are multiplied by.
  template <class Real>
  double sample_weight(Sample sample) const {
    Index used = 0;
    for (Index b = sample.phase; b < length(places<Real>()); b += sample.stride)
      used += places<Real>()[b].used;
    return static_cast<double>(length(channel.schedule.order)) / static_cast<double>(used);
  }

  // Whether single precision saves any time at this size.
  bool offers_single() const { return places<float>().size() < places<double>().size(); }

  // Until a pass writes it, the precoder's memory holds the blocks in single precision. The few passes in
  // double precision pack as they go, which spares a second copy of the channel, unless `keep_all` makes one.
  void begin(const KernelTask& task) {
    if (task.writes && !own_copy_) std::fill(is_kept_.begin(), is_kept_.end(), false);
    if (task.writes && !channel.schedule.full) clear_precoder();  // a block writes only the users it serves
    if (task.precision == Precision::single && !copy_) place_copy();
  }

  // Safe on any thread, but on two for the same block only after `keep_all`.
  template <class Real>
  Block<Real> load(Index block, const Indices& antennas, int thread, LoopSplitter splitter = {}) {
    interrupt.check();
    const Place& place = places<Real>()[block];
    const auto pack_slots = packer<Real>();
    const auto pack_block = [&](const Indices& wanted, Rows<Real> rows) {
      splitter.split(
          place.users, 1, LoopSplitter::Load::even, place.users * length(wanted),
          [&](Index begin, Index end, Index) { pack_slots(channel, place, wanted, begin, end, rows); });
    };
    if constexpr (std::is_same_v<Real, float>) {
      if (block < length(is_kept_)) {
        const Rows<float> kept{copy_ + block * block_entries(), padded(channel.schedule.most_users)};
        if (!is_kept_[block]) {
          pack_block(all_antennas_, kept);
          is_kept_[block] = true;
        }
        return {place, kept};
      }
    }
    if constexpr (std::is_same_v<Real, double>) {
      if (full_copy_) return {place, full_block(block)};
    }
    const Rows<Real> rows = packed_.get<Real>(thread, channel.antennas, channel.schedule.most_users);
    pack_block(antennas, rows);
    return {place, rows};
  }

  // For passes that load a few antennas at a time, which is slow from the channel itself. In double precision
  // that takes a second copy of it.
  void keep_all(Precision precision) {
    if (precision == Precision::single)
      return executor.run(length(is_kept_), [&](Index block, int thread) { load<float>(block, {}, thread); });
    if (full_copy_) return;
    const Vector<Place>& all = places<double>();
    full_copy_ = make_buffer<Complex<double>>(length(all) * block_entries());
    executor.run(length(all), [&](Index block, int) {
      interrupt.check();
      packer<double>()(channel, all[block], all_antennas_, 0, all[block].users, full_block(block));
    });
  }

  // Each chunk has sums of its own. Together they stay smaller than the channel.
  Index chunks_that_fit(Index sums) const {
    return std::max<Index>(2, channel.schedule.links * channel.antennas / 8 / std::max<Index>(sums, 1));
  }

  void clear_precoder() {
    const Index entries = channel.precoder_entries();
    executor.run(chunks, [&](Index part, int) {
      const Index begin = entries * part / chunks, end = entries * (part + 1) / chunks;
      precoder.clear(end - begin, begin);
    });
  }

 private:
  Vector<Place> cut(int lanes) const {
    Vector<Place> places;
    const Schedule& schedule = channel.schedule;
    for (Index b = 0; b < length(schedule.bands); ++b) {
      const Band& band = schedule.bands[b];
      for (Index done = 0; done < band.count; done += lanes) {
        const auto used = static_cast<int>(std::min<Index>(lanes, band.count - done));
        places.push_back({&schedule.order[band.first + done], used, band.users, b});
      }
    }
    return places;
  }

  Index block_entries() const { return channel.antennas * padded(channel.schedule.most_users); }

  Rows<double> full_block(Index block) const {
    return {full_copy_.get() + block * block_entries(), padded(channel.schedule.most_users)};
  }

  template <class Real>
  auto packer() const -> decltype(&pack<double, Real>) {
    return channel.precision == Precision::full ? pack<double, Real> : pack<float, Real>;
  }

  Index block_bytes() const { return block_entries() * Index{sizeof(Complex<float>)}; }

  // A large copy takes no more than the precoder's room. Blocks beyond it are packed in every pass.
  void place_copy() {
    constexpr Index small_bytes = 8 << 20;
    const Index blocks = length(places<float>());
    std::size_t room = precoder.data ? channel.precoder_entries() * precoder.entry_bytes() : 0;
    void* start = precoder.data;
    const bool aligned = std::align(sizeof(Complex<float>), block_bytes(), start, room);
    Index fitting = aligned ? std::min(blocks, static_cast<Index>(room) / block_bytes()) : 0;
    if (fitting < blocks && (blocks * block_bytes() <= small_bytes || blocks == 1 || !precoder.data)) {
      own_copy_ = make_buffer<Complex<float>>(blocks * block_entries());
      start = own_copy_.get();
      fitting = blocks;
    }
    copy_ = static_cast<Complex<float>*>(start);
    is_kept_.assign(fitting, false);
  }

  Vector<Place> places_[2];
  Indices all_antennas_;
  PerThread<OwnedRows> packed_;
  Complex<float>* copy_ = nullptr;
  Buffer<Complex<float>> own_copy_;
  Vector<char> is_kept_;
  Buffer<Complex<double>> full_copy_;
};

}  // namespace cfcore
