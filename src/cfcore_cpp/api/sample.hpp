// A problem on some of another's subcarriers, which needs about the same powers.
#pragma once

#include "models/units.hpp"

namespace cfcore {

class SampledProblem {
 public:
  // Takes one of every `stride` subcarriers, at a place that moves, lest a comb of pilots or noise bias it.
  // The schedule must be the same on all.
  SampledProblem(const Problem& whole, Index stride) : problem_(whole), stride_(stride) {
    problem_.subcarriers = whole.subcarriers / stride;
    const Index entries = whole.users * whole.antennas;
    if (whole.channel) problem_.channel = (full_ = rows_of<Numbers>(whole.channel, entries)).data();
    if (whole.single_channel)
      problem_.single_channel = (single_ = rows_of<Singles>(whole.single_channel, entries)).data();
    if (length(whole.served) > whole.users) problem_.served.resize(whole.users);
    for (Reals* grid : {&problem_.target_snr, &problem_.noise_powers}) {
      if (length(*grid) > whole.users) *grid = rows_of<Reals>(grid->data(), whole.users);
    }
    if (whole.average_power) return;
    // Every power is proportional to the noise, so more of it makes up for the missing subcarriers.
    const double factor = static_cast<double>(whole.subcarriers) / static_cast<double>(problem_.subcarriers);
    problem_.noise_power *= factor;
    for (double& noise : problem_.noise_powers) noise *= factor;
  }
  SampledProblem(const SampledProblem&) = delete;

  const Problem& problem() const { return problem_; }

 private:
  using Singles = std::vector<std::complex<float>>;

  template <class Values>
  Values rows_of(const typename Values::value_type* all, Index width) const {
    Values rows;
    rows.reserve(problem_.subcarriers * width);
    for (Index q = 0; q < problem_.subcarriers; ++q) {
      const auto* const row = all + (q * stride_ + q % stride_) * width;
      rows.insert(rows.end(), row, row + width);
    }
    return rows;
  }

  Problem problem_;
  Index stride_;
  Numbers full_;
  Singles single_;
};

}  // namespace cfcore
