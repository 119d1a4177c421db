// When passes step up from single to double precision. They never step down again. Methods and models say
// what they have seen, and every rule for a `Model` stands here. A distance is relative, and to the optimum;
// an error is a pass's estimate of its relative rounding error.
#pragma once

#include <algorithm>

#include "types.hpp"

namespace cfcore {

class PrecisionPolicy {
  static constexpr double least_distance = 3e-6;          // that single precision can lead to
  static constexpr double largest_error = 5e-4;           // of a pass that a solve goes on from
  static constexpr double largest_settling_error = 1e-3;  // of one on which a model settles its duals
  // An error is only an estimate, so rounding may explain a distance of this many errors: after a step that
  // failed, after one that was slow, and for one that is yet to be taken.
  static constexpr double setback_errors = 100, slow_errors = 10, expected_errors = 2;
  static constexpr int most_slow_steps = 6;       // as many as a hard start takes in any precision
  static constexpr Index most_search_passes = 4;  // a longer search for duals is near the edge of reach
  // Of a pass for directions: the share of the distance, taken as at most `far`, that its error may be; and
  // the distance, in tolerances, from which it may be the last.
  static constexpr double harmless_share = 0.15, far = 0.06, last_tols = 4;

 public:
  explicit PrecisionPolicy(Precision first) : precision_(first) {}

  Precision current() const { return precision_; }
  bool is_full() const { return precision_ == Precision::full; }
  static bool is_too_rough(double error) { return !(error <= largest_error); }
  static bool is_near_rounding(double distance, double error) { return distance < setback_errors * error; }

  // For a pass that certifies, and where a pass or a method has failed outright.
  void require_full() { precision_ = Precision::full; }

  // From the methods that meet targets.
  void expect_distance(double distance) { step_up_if(distance < least_distance); }
  void expect_distance(double distance, double error) { step_up_if(distance < expected_errors * error); }
  void saw_setback(double distance, double error) { step_up_if(is_near_rounding(distance, error)); }
  void saw_slow_step(double distance, double error) {
    step_up_if(++slow_steps_ > most_slow_steps || distance < slow_errors * error);
  }

  // From those that maximise.
  void expect_to_certify(double distance, double tol) { step_up_if(distance < last_tols * tol); }
  void saw_directions(double error, double distance, double tol) {
    step_up_if(!(error < harmless_share * std::min(std::max(distance, tol), far)));
  }

  // From a model that settles duals.
  void saw_settling(double error) { step_up_if(error > largest_settling_error); }
  void saw_search(Index passes) { step_up_if(passes >= most_search_passes); }

 private:
  void step_up_if(bool is_needed) {
    if (is_needed) require_full();
  }

  Precision precision_;
  int slow_steps_ = 0;
};

}  // namespace cfcore
