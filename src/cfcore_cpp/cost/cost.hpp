// What amplitudes cost, which are allowed, and the certificate that follows from one pass. For any a > 0,
//
//   the least cost >= a bound - max over t within the limits of (a slopes^T t - f(t)).
//
// See "Other amplifiers and limits" in docs/how-it-works/certificates.md.
#pragma once

#include <algorithm>

#include "cost/law.hpp"

namespace cfcore {

// What a pass proves: the amplitudes t of every precoder that meets the targets have slopes^T t >= bound.
struct Cut {
  const Array& slopes;
  double bound;
  double error;  // of both, relative, from rounding
};

// A lower bound on the cost. Under limits it comes with its multiplier a, which is otherwise 0.
struct DualBound {
  double value = 0, multiplier = 0;
};

struct Certificate {
  double cost = infinity;
  double lower_bound = 0;         // on the cost; infinite where the limits are proved too low
  double gap = infinity;          // relative
  double excess = 0;              // the highest load less 1, or 0 within the limits
  double watts_by_log_noise = 0;  // as in Result

  bool infeasible() const { return lower_bound == infinity; }
  // One number for progress, which is also defined outside the limits.
  double distance() const { return std::max(gap, excess); }
};

struct Cost {
  std::shared_ptr<const AmplifierLaw> law;
  Limits limits;

  Cost without_limits() const { return {law, {}}; }
  // The slopes over the marginal costs, in the mean over the antennas that no limit holds back. Multiplying
  // the weights by it leaves the precoder as it is, and brings it to 1.
  double slope_level(const Array& amplitudes, const Array& slopes) const;
  // The least cost that the cut allows. The amplitudes and their cost only guide the search for it, which may
  // end at a bound that is `enough`.
  DualBound lower_bound(const Array& amplitudes, const Cut& cut, double cost_at_hand,
                        double enough = infinity) const;
  // Compares the cost of the amplitudes with the least that the cut allows. Beyond the allowed excess, the
  // bound may be rough.
  Certificate certify(const Array& amplitudes, const Cut& cut, double allowed_excess) const;
};

}  // namespace cfcore
