// The channel, cut into blocks of as many bundles as a vector has lanes.
#pragma once

#include <algorithm>
#include <numeric>

#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"
#include "models/rates/kernel.hpp"

namespace cfcore {

// Bundles of like size share a block. A shorter one, and a lane without a bundle, is filled with zeros.
template <class Real>
struct BundleBlock {
  using Vec = Lanes<Real>;

  // value(lane) in each lane whose bundle has a subcarrier q, and zero in the others.
  template <class Value>
  Vec in_lanes(Index q, Value value) const {
    Real values[Vec::count] = {};
    for (int lane = 0; lane < used && q < size[lane]; ++lane) values[lane] = static_cast<Real>(value(lane));
    return Vec::load(values);
  }

  Index depth() const { return size[0]; }

  int used;                                                       // lanes
  Index bundle[Vec::count], first[Vec::count], size[Vec::count];  // the largest first
  Index offset;                                                   // the depth of all blocks before it
};

template <class Real>
Vector<BundleBlock<Real>> cut_into_blocks(const StreamLayout& layout) {
  Indices order = all_indices(layout.bundles());
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return layout.size_of(a) > layout.size_of(b); });
  Vector<BundleBlock<Real>> blocks;
  for (const Index bundle : order) {
    if (blocks.empty() || blocks.back().used == Lanes<Real>::count)
      blocks.push_back({0, {}, {}, {}, blocks.empty() ? 0 : blocks.back().offset + blocks.back().depth()});
    BundleBlock<Real>& block = blocks.back();
    const int lane = block.used++;
    block.bundle[lane] = bundle;
    block.first[lane] = layout.first_subcarrier[bundle];
    block.size[lane] = layout.size_of(bundle);
  }
  return blocks;
}

// Row q K + k of `packed` gets the conjugate of row k on the block's subcarrier q, for these antennas. The
// rows of a user who is not served are not read.
template <class Stored, class Real>
void pack_bundles(const Channel& channel, const StreamLayout& layout, const BundleBlock<Real>& block,
                  const Indices& antennas, Rows<Real> packed) {
  constexpr int lanes = Lanes<Real>::count;
  const Vector<std::complex<Stored>> zeros(channel.antennas);
  for (Index q = 0; q < block.depth(); ++q) {
    for (Index user = 0; user < layout.users(); ++user) {
      for (Index row = layout.first_row[user]; row < layout.first_row[user + 1]; ++row) {
        const std::complex<Stored>* sources[lanes];
        double scales[lanes];
        for (int lane = 0; lane < lanes; ++lane) {
          const bool is_read =
              lane < block.used && q < block.size[lane] && layout.is_served(block.bundle[lane], user);
          sources[lane] = is_read ? channel.row<Stored>(block.first[lane] + q, row) : zeros.data();
          scales[lane] = is_read ? channel.scale(block.first[lane] + q, row) : 0;
        }
        Complex<Real>* const target = packed[q * channel.users + row];
        for (Index p = 0; p < length(antennas); ++p)
          target[p] = gather<Real>(sources, antennas[p], scales).conj();
      }
    }
  }
}

}  // namespace cfcore
