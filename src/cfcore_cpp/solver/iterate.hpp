// What a run of the solver is asked for, the points that it visits, and how it ends.
#pragma once

#include <functional>

#include "cfcore/types.hpp"
#include "cost/cost.hpp"
#include "models/point.hpp"
#include "models/precision_policy.hpp"

namespace cfcore {

enum class Deliverable {
  estimate,  // of the cost; may rest on single precision
  bound,     // an estimate for which every verdict is proved, also that there is no precoder
  precoder,  // certified in double precision, and written
};

struct Goal {
  Indices antennas;  // those that may be on
  Cost cost;
  double tol = 1e-8;
  Index max_passes = 1;
  Deliverable deliverable = Deliverable::precoder;
  double cutoff = infinity;  // give up once the cost is known to be higher
  std::function<void(const Progress&)> on_pass = {};
  // Spends a few more passes on the weights than the gap needs: steps aim at the limits themselves, and the
  // weights and their zeros are settled where the gap would leave them open.
  bool wants_exact_weights = false;
};

// The gap includes the point's rounding error. A point that is not valid proves nothing.
inline Certificate certify(const Point& point, const Cost& cost, double allowed_excess = infinity) {
  if (!point.valid()) return {};
  Certificate certificate =
      cost.certify(point.amplitudes(), {point.slopes, point.bound(), point.quality.error}, allowed_excess);
  certificate.gap += point.quality.noise();
  return certificate;
}

// A point, and what the run knows of it.
struct Iterate : Point {
  Certificate certificate;
  Indices hessian_antennas;
  bool complete = false;  // no allowed antenna was skipped
  bool rigorous = false;  // also in double precision, and with no shortcut
  Index serial = -1;      // tells one pass from another

  double distance() const { return certificate.distance(); }
  // The certificate's lower bound less the worst of rounding, or zero if it is no proof.
  double proved_bound() const {
    const double share = 1 - quality.worst_error();
    return complete && !quality.sampled && share > 0 ? share * certificate.lower_bound : 0;
  }
  bool is_near_rounding() const { return PrecisionPolicy::is_near_rounding(distance(), quality.error); }
  // Leaves out the Hessian and the slope terms, which are large and serve only the next step.
  void copy_to(Iterate& record) {
    Matrix own_hessian = std::move(hessian), own_terms = std::move(slope_terms);
    record = *this;
    hessian = std::move(own_hessian), slope_terms = std::move(own_terms);
  }
};

struct Outcome {
  Stop stop = Stop::out_of_range;
  Iterate best;
  Index passes = 0;
  Reals curvature = {};  // for the next solve's warm start
};

}  // namespace cfcore
