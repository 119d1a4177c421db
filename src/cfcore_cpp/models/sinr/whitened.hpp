// The channel of one block as the uplink sees it, once the estimation error has been made white.
#pragma once

#include <optional>

#include "kernels/blocks.hpp"
#include "models/sinr/error_blocks.hpp"

namespace cfcore {

// Row `row` of a mixture of the channel, with each user's entry times the root of their uplink power.
template <class Real>
CFCORE_KERNEL void mix_channel(const Scope& scope, const ErrorBlocks& errors, const Block<Real>& block,
                               const Mixture& mixture, Index row, Complex<Real>* mixed) {
  const Constant* const roots = errors.uplink_roots.data();
  const Index* const antennas = scope.antennas.data();
  const Rows<Real> channel = block.rows;
  mixture.mix<Real>(
      row, [&](Index source) { return channel[antennas[source]]; }, block.users,
      [&](Index slot, Complex<Real> entry) { mixed[slot] = entry * roots[slot].in_lanes<Real>(); });
}

// Room for some rows of the whitened channel, which has one for each antenna that is on.
template <class Real>
class Whitened {
 public:
  // The wanted rows, side by side. They stay valid until the next call.
  Rows<Real> of(const Scope& scope, const ErrorBlocks& errors, const Block<Real>& block,
                const Indices& wanted, LoopSplitter splitter = {}) {
    const Index count = length(wanted);
    if (!rows_ || count > room_ || block.users > rows_->stride) rows_.emplace(room_ = count, block.users);
    const Rows<Real> rows = *rows_;
    splitter.split(count, 1, LoopSplitter::Load::even, count * block.users,
                   [&](Index begin, Index end, Index) {
                     for (Index row = begin; row < end; ++row)
                       mix_channel(scope, errors, block, errors.whitening, wanted[row], rows[row]);
                   });
    return rows;
  }

 private:
  std::optional<OwnedRows<Real>> rows_;
  Index room_ = 0;
};

}  // namespace cfcore
