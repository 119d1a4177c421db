// One minimisation over one set of antennas. A method chooses the weights, and the run does what all methods
// share: it takes each pass, repeats it where it was too rough, keeps the best point and knows when to stop.
#pragma once

#include "models/model.hpp"
#include "solver/accuracy_policy.hpp"

namespace cfcore {

// What a method wants of its next pass, besides the slopes.
struct Request {
  const Iterate* previous = nullptr;  // the point that the step starts from
  Indices hessian_antennas;
  bool slope_terms = false;
  std::optional<double> dual_tolerance;  // as in DualSearch
  Leeway leeway;
};

class Run {
 public:
  Run(Model& model, Goal goal);
  Run(const Run&) = delete;

  // One iteration. Repeating its pass more accurately does not count as another.
  Iterate measure(const Array& weights, const Request& request = {});
  // The start that needs no guess. Only here does a model seek proof that there is no precoder.
  Iterate measure_equal_weights(const Request& request = {});
  // The same for weights that are only a guess: if they are unusable the pass is not counted.
  Iterate measure_guess(const Array& weights, std::shared_ptr<const Duals> duals,
                        const Request& request = {});

  double allowed_excess() const { return writes_precoder() ? largest_excess : goal_.tol; }
  // The limits must be kept far more exactly than the gap is closed. Aiming this share within them spends
  // about a quarter of the gap to save those steps.
  double margin(const Iterate& at) const;
  bool meets_goal(const Iterate& iterate) const;
  // No further pass could or may change the verdict.
  bool must_stop(const Iterate& iterate) const;
  double proved_bound() const { return proved_bound_; }  // the best of all points
  // Of a Hessian over this many antennas, in passes.
  double hessian_effort(Index antennas) const {
    return model_.hessian_effort(antennas, accuracy_.allows_rough_hessians());
  }
  Index passes() const { return passes_; }
  bool exhausted() const { return passes_ >= goal_.max_passes; }

  // Ends the run with its best point, or with `last` where that proves a failure.
  Outcome finish(const Iterate& last);
  // Ends it with the best point of an earlier run, whose precoder has since been overwritten.
  Outcome write_again(const Iterate& earlier);

  const Goal& goal() const { return goal_; }
  Model& model() const { return model_; }
  PrecisionPolicy& precision() { return accuracy_.precision; }
  AccuracyPolicy& accuracy() { return accuracy_; }
  const AccuracyPolicy& accuracy() const { return accuracy_; }

 private:
  bool writes_precoder() const { return goal_.deliverable == Deliverable::precoder; }

  // The steps of `measure`, in their order.
  Pass plan_pass(const Array& weights, const Request& request);
  DualSearch plan_dual_search(const Array& weights, const Request& request) const;
  Iterate take_counted_pass(const Array& weights, Pass& pass, const Iterate* previous);
  bool needs_confirming(const Iterate& iterate) const;
  Iterate confirm(const Iterate& iterate, Pass pass);
  void record(Iterate& iterate);

  Iterate evaluate(const Array& weights, const Pass& pass, const Iterate* previous = nullptr);
  Iterate repeat(const Iterate& iterate, Pass pass, const Iterate* previous = nullptr);
  Outcome finish_without_precoder(const Iterate& last);
  Progress progress_of(const Point& point, const Certificate& certificate) const;
  bool is_better(const Iterate& candidate, const Iterate& other) const;

  Model& model_;
  Goal goal_;
  AccuracyPolicy accuracy_;
  Index passes_ = 0, evaluations_ = 0, written_serial_ = -1;
  Iterate best_;
  double proved_bound_ = 0;
  std::shared_ptr<const Duals> latest_duals_;
  Vector<Progress> unreported_;  // the passes that settled the duals of the latest point
};

}  // namespace cfcore
