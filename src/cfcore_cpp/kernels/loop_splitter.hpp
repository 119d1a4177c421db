// Splits a loop within one block over threads, for a pass that has only that block. Every number is computed
// as it would be by one thread alone.
#pragma once

#include <algorithm>
#include <cmath>

#include "runtime/executor.hpp"
#include "types.hpp"

namespace cfcore {

class LoopSplitter {
 public:
  // How the work on an index depends on it.
  enum class Load { even, triangular };

  LoopSplitter() = default;
  explicit LoopSplitter(Executor& executor) : executor_(&executor) {}

  int size() const { return executor_ ? executor_->size() : 1; }

  // Cuts 0 to `count` at multiples of `step`, and calls body(begin, end, part) for each part. `products`
  // counts the complex multiplications of all.
  template <class Body>
  void split(Index count, Index step, Load load, Index products, Body body) const {
    constexpr Index products_per_thread = 8000;
    const Index parts = std::min({Index{size()}, products / products_per_thread, count / step});
    if (parts <= 1) return body(Index{0}, count, Index{0});
    const auto cut = [&](Index part) {
      const double share = static_cast<double>(part) / static_cast<double>(parts);
      const double steps = static_cast<double>(count) / static_cast<double>(step);
      return part == parts ? count
                           : step * std::lround(steps * (load == Load::even ? share : std::sqrt(share)));
    };
    const auto run_part = [&](Index part, int) {
      body(std::min(cut(part), count), std::min(cut(part + 1), count), part);
    };
    executor_->run(parts, run_part);
  }

 private:
  Executor* executor_ = nullptr;
};

}  // namespace cfcore
