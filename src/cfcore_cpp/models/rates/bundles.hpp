// The channel, cut into blocks of as many bundles as a vector has lanes.
#pragma once

#include <algorithm>
#include <numeric>

#include "kernels/shuffles.hpp"
#include "kernels/tiles.hpp"
#include "models/rates/kernel.hpp"

namespace cfcore {

// Bundles of like size share a block. A shorter one, and a lane without a bundle, is filled with zeros.
struct BundleBlock {
  using Vec = Lanes<double>;

  // From a table with `width` entries for each bundle, or for each subcarrier.
  Vec of_bundles(const double* table, Index width, Index entry) const {
    double values[Vec::count] = {};
    for (int lane = 0; lane < used; ++lane) values[lane] = table[bundle[lane] * width + entry];
    return Vec::load(values);
  }
  Vec of_subcarriers(const double* table, Index width, Index q, Index entry) const {
    double values[Vec::count] = {};
    for (int lane = 0; lane < used && q < size[lane]; ++lane)
      values[lane] = table[(first[lane] + q) * width + entry];
    return Vec::load(values);
  }
  // The other way.
  void to_bundles(Vec values, double* table, Index width, Index entry) const {
    for (int lane = 0; lane < used; ++lane) table[bundle[lane] * width + entry] = values[lane];
  }
  void to_subcarriers(Vec values, double* table, Index width, Index q, Index entry) const {
    for (int lane = 0; lane < used && q < size[lane]; ++lane)
      table[(first[lane] + q) * width + entry] = values[lane];
  }

  Index depth() const { return size[0]; }

  int used;                                                       // lanes
  Index bundle[Vec::count], first[Vec::count], size[Vec::count];  // the largest first
  Index offset;                                                   // the depth of all blocks before it
};

inline Vector<BundleBlock> cut_into_blocks(const StreamLayout& layout) {
  Indices order = all_indices(layout.bundles());
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return layout.size_of(a) > layout.size_of(b); });
  Vector<BundleBlock> blocks;
  for (const Index bundle : order) {
    if (blocks.empty() || blocks.back().used == Lanes<double>::count)
      blocks.push_back({0, {}, {}, {}, blocks.empty() ? 0 : blocks.back().offset + blocks.back().depth()});
    BundleBlock& block = blocks.back();
    const int lane = block.used++;
    block.bundle[lane] = bundle;
    block.first[lane] = layout.first_subcarrier[bundle];
    block.size[lane] = layout.size_of(bundle);
  }
  return blocks;
}

// Row q K + k of `packed` gets the conjugate of row k on the block's subcarrier q, for these antennas. The
// rows of a user who is not served are not read.
template <class Stored>
void pack_bundles(const Channel& channel, const StreamLayout& layout, const BundleBlock& block,
                  const Indices& antennas, Rows<double> packed) {
  constexpr int lanes = Lanes<double>::count;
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
        Complex<double>* const target = packed[q * channel.users + row];
        for (Index p = 0; p < length(antennas); ++p)
          target[p] = gather<double>(sources, antennas[p], scales).conj();
      }
    }
  }
}

}  // namespace cfcore
