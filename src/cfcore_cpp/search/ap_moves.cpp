#include "search/ap_moves.hpp"

#include <algorithm>

namespace cfcore {
namespace {

constexpr std::size_t batch_divisor = 8;        // one in so many APs goes at a time, while that pays
constexpr std::size_t exchange_candidates = 4;  // on each side

}  // namespace

void ApMoves::search(Indices off) {
  dropped_ = std::move(off);
  while (true) {
    Indices aps = aps_weakest_first();
    aps.resize(aps.size() / batch_divisor);
    if (aps.size() < 2 || !move(aps, nobody)) break;
  }
  while (drop_one() || try_without_a_user() || exchange_one()) continue;
}

Indices ApMoves::aps_weakest_first() const {
  const Array sums = network_.sum_per_ap(amplitudes());
  Indices aps = positive_entries(sums);
  sort_descending(aps, -sums);
  return aps;
}

bool ApMoves::move(const Indices& leaving, Index joining) {
  if (!try_move(leaving, joining)) return false;
  dropped_.erase(std::remove(dropped_.begin(), dropped_.end(), joining), dropped_.end());
  dropped_.insert(dropped_.end(), leaving.begin(), leaving.end());
  return true;
}

bool ApMoves::drop_one() {
  const Indices aps = aps_weakest_first();
  return std::any_of(aps.begin(), aps.end(), [&](Index ap) { return move({ap}, nobody); });
}

// The APs that went last were the most useful of those that are off.
bool ApMoves::exchange_one() {
  Indices leavers = aps_weakest_first();
  leavers.resize(std::min(leavers.size(), exchange_candidates));
  const Indices newcomers(dropped_.rbegin(),
                          dropped_.rbegin() + std::min(dropped_.size(), exchange_candidates));
  for (const Index joining : newcomers) {
    if (move({}, joining)) return true;
    for (const Index leaving : leavers) {
      if (move({leaving}, joining)) return true;
    }
  }
  return false;
}

}  // namespace cfcore
