// Decides when a Hessian is measured again, and what to expect of a step with the one at hand.
// See "Zero forcing" in docs/how-it-works/solver.md.
#pragma once

#include <algorithm>

#include "solver/curvature.hpp"
#include "solver/monitor.hpp"
#include "solver/run.hpp"

namespace cfcore {

class HessianReuse {
 public:
  explicit HessianReuse(const AmplifierLaw& law) : law_(law) {}

  // The Hessian comes from an earlier channel, and is further off than its drift can tell.
  void restored(const Iterate& at) {
    restored_ = true;
    seen_contraction_ = usual_contraction * at.distance();
  }

  void step_failed(const Curvature& curvature) { distrusted_ = distrusted_ || curvature.drift() > 0; }

  void step_taken(const Curvature& curvature, const Iterate& from, const Iterate& to) {
    const bool reused = to.hessian.size() == 0;
    restored_ = restored_ && reused;
    seen_contraction_ =
        restored_ || (reused && curvature.roughness() > 0) ? to.distance() / from.distance() : 0;
    const bool blurred =
        from.quality.precision == Precision::single && to.distance() < blurred_noises * from.quality.noise();
    distrusted_ = reused && is_slow(from, to, curvature.roughness()) && !blurred;
  }

  // For the pass at `weights`. `damping` is that of a limited step, or 0.
  Request request(const Curvature& curvature, const Iterate& at, const Array& weights, bool whole_step,
                  double damping) const {
    const double drift = curvature.drift_after(at, weights);
    const bool reliable = whole_step && !distrusted_ && !curvature.misses_an_antenna(at, law_);
    Request request;
    if (reliable) {
      const double contraction =
          std::max(drift_share * (drift + curvature.roughness()) + damping, seen_contraction_);
      request.leeway.expected_distance =
          contraction * at.distance() + std::min(error_share * at.quality.error, at.quality.noise());
    }
    if (!reliable || drift > std::max(largest_drift, curvature.roughness()))
      request.hessian_antennas = working_set(weights, at, law_);
    return request;
  }

 private:
  // A step leaves about this share of the Hessian's drift times the distance, and of the worst
  // rounding error. Where that averages out further, all of the noise is left.
  static constexpr double drift_share = 0.3, error_share = 0.1;
  // Per unit of distance, until a step has shown the real one.
  static constexpr double usual_contraction = 5;
  static constexpr double blurred_noises = 3;  // within so many, the Hessian is not why a step is slow

  const AmplifierLaw& law_;
  bool distrusted_ = false, restored_ = false;
  double seen_contraction_ = 0;
};

}  // namespace cfcore
