#include "solver/run.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cfcore {
namespace {

// Distances, in rounding errors, within which: double precision can get no further; rounding alone keeps a
// bound from deciding; and a warm start may be so good that only the rounding of its first pass hides it.
constexpr double lost_errors = 1.5, blurred_errors = 8, perfect_guess_errors = 1.3;
// Near the edge of reach a step could send a model on a long search for its duals. A precoder this much
// costlier than the last, or than the cutoff, is of no use, nor is a guess that needs more passes.
constexpr double largest_rise = 30, largest_rise_over_cutoff = 2;
constexpr Index most_guess_passes = 8;
constexpr double margin_share = 0.25;  // of the gap, that aiming inside the limits may spend

bool is_lost_in_rounding(const Iterate& iterate, double tol) {
  return iterate.quality.precision == Precision::full && iterate.certificate.gap > tol &&
         iterate.distance() < lost_errors * iterate.quality.error;
}

bool is_usable_sample(const Iterate& iterate) {
  return iterate.valid() && !PrecisionPolicy::is_too_rough(iterate.quality.error);
}

bool needs_full_precision(const Iterate& iterate, const Goal& goal) {
  const bool is_blurred = goal.deliverable == Deliverable::bound && iterate.proved_bound() < goal.cutoff &&
                          iterate.distance() < blurred_errors * iterate.quality.error + goal.tol;
  return iterate.quality.precision == Precision::single && iterate.reach == Reach::met &&
         (PrecisionPolicy::is_too_rough(iterate.quality.error) || is_blurred);
}

// Leaves out the antennas that are off and were flat, unless the Hessian needs them.
void skip_idle_antennas(Outputs& outputs, const Array& weights, const Array& previous_slopes,
                        const Array& thresholds, double flat_below) {
  const Index *wanted = outputs.hessian_antennas.data(), *const end =
                                                             wanted + outputs.hessian_antennas.size();
  Index kept = 0;
  for (const Index n : outputs.antennas) {
    const bool is_wanted = wanted != end && *wanted == n;
    wanted += is_wanted;
    outputs.antennas[kept] = n;
    const bool is_on = weights[n] != 0, is_flat = previous_slopes[n] < flat_below * thresholds[n];
    kept += is_wanted | is_on | !is_flat;
  }
  outputs.antennas.resize(kept);
}

void keep_skipped_slopes(Iterate& iterate, const Iterate& previous) {
  for (Index n = 0; n < iterate.slopes.size(); ++n)
    iterate.slopes[n] = select(iterate.slopes[n] > 0, iterate.slopes[n], previous.slopes[n]);
}

}  // namespace

Run::Run(Model& model, Goal goal)
    : model_(model), goal_(std::move(goal)), accuracy_(goal_, model.first_precision()) {}

Iterate Run::measure(const Array& weights, const Request& request) {
  ++passes_;
  Pass pass = plan_pass(weights, request);
  Iterate iterate = take_counted_pass(weights, pass, request.previous);
  if (needs_full_precision(iterate, goal_)) {
    pass.accuracy.precision = Precision::full;
    pass.accuracy.slope_error.reset();
    iterate = repeat(iterate, pass, request.previous);
  }
  if (iterate.valid() && iterate.quality.precision == Precision::full && !iterate.quality.sampled)
    precision().require_full();
  if (needs_confirming(iterate)) iterate = confirm(iterate, std::move(pass));
  record(iterate);
  return iterate;
}

// A pass that is expected to be the last writes the precoder at once, which spares repeating it.
Pass Run::plan_pass(const Array& weights, const Request& request) {
  const Leeway& leeway = request.leeway;
  Pass pass = exact_pass(goal_.antennas);
  pass.outputs.slope_terms = request.slope_terms;
  pass.duals = plan_dual_search(weights, request);
  if (writes_precoder() && (leeway.expected_distance.value_or(infinity) <= goal_.tol || exhausted())) {
    precision().require_full();
    pass.outputs.precoder = true;
    return pass;
  }
  pass.accuracy = accuracy_.choose(leeway, passes_ - 1);
  pass.outputs.hessian_antennas = request.hessian_antennas;
  if (leeway.skip_below)
    skip_idle_antennas(pass.outputs, weights, request.previous->slopes, goal_.cost.law->thresholds(),
                       *leeway.skip_below);
  return pass;
}

DualSearch Run::plan_dual_search(const Array& weights, const Request& request) const {
  const Iterate* const previous = request.previous;
  DualSearch search;
  search.start = previous ? previous->duals : latest_duals_;
  search.tolerance = request.dual_tolerance;
  search.most_passes = std::min(search.most_passes, goal_.max_passes - passes_ + 1);
  const bool costs_total_amplitude = goal_.cost.law->is_square_root();
  const bool seeks_proof = goal_.deliverable == Deliverable::bound && !search.start;
  search.give_up_above =
      costs_total_amplitude && !seeks_proof ? largest_rise_over_cutoff * goal_.cutoff : infinity;
  if (!previous || !search.start) return search;
  double last = previous->trace() * previous->weights.sum();
  // Another law may spread the weights far more, so that the last precoder itself would seem costly.
  if (!costs_total_amplitude)
    last = std::max(last,
                    weights.sum() * (weights > 0).select(previous->amplitudes().square() / weights, 0).sum());
  search.give_up_above = std::min(*search.give_up_above, largest_rise * std::sqrt(last));
  return search;
}

// Where a sample turns out to be unusable, the pass is changed to take all subcarriers.
Iterate Run::take_counted_pass(const Array& weights, Pass& pass, const Iterate* previous) {
  if (goal_.on_pass)
    pass.duals.on_pass = [this](const Point& point) {
      unreported_.push_back(progress_of(point, certify(point, goal_.cost)));
    };
  Iterate iterate = evaluate(weights, pass, previous);
  if (iterate.quality.sampled && !is_usable_sample(iterate)) {
    unreported_.clear();
    pass.accuracy.subcarriers.reset();
    iterate = evaluate(weights, pass, previous);
  }
  pass.duals.on_pass = nullptr;
  passes_ += iterate.passes - 1;
  return iterate;
}

// A verdict counts only once it is seen over all antennas, and for a precoder in double precision.
bool Run::needs_confirming(const Iterate& iterate) const {
  if (iterate.quality.sampled || (writes_precoder() ? iterate.rigorous : iterate.complete)) return false;
  const bool perfect_guess =
      writes_precoder() && passes_ == 1 && iterate.distance() < perfect_guess_errors * iterate.quality.error;
  return meets_goal(iterate) || perfect_guess ||
         (goal_.deliverable == Deliverable::bound && iterate.certificate.lower_bound > goal_.cutoff) ||
         iterate.certificate.infeasible();
}

Iterate Run::confirm(const Iterate& iterate, Pass pass) {
  pass.outputs.antennas = goal_.antennas;
  if (writes_precoder()) {
    precision().require_full();
    pass.outputs.precoder = !iterate.certificate.infeasible();
    // The Hessian is unlikely to be needed, and whoever does need it asks again in double precision.
    if (meets_goal(iterate) && iterate.quality.precision == Precision::single)
      pass.outputs.hessian_antennas.clear();
  }
  pass.accuracy.precision = precision().current();
  pass.accuracy.slope_error.reset();
  return repeat(iterate, std::move(pass));
}

void Run::record(Iterate& iterate) {
  if (goal_.on_pass) {
    unreported_.push_back(progress_of(iterate, iterate.certificate));
    for (const Progress& progress : std::exchange(unreported_, {})) goal_.on_pass(progress);
  }
  if (!iterate.valid()) return;
  latest_duals_ = iterate.duals;
  proved_bound_ = std::max(proved_bound_, iterate.proved_bound());
  if (iterate.quality.sampled) {
    iterate.certificate = {};  // a sample proves nothing
  } else if (!best_.valid() || is_better(iterate, best_)) {
    iterate.copy_to(best_);
  }
}

Iterate Run::evaluate(const Array& weights, const Pass& pass, const Iterate* previous) {
  Iterate iterate;
  static_cast<Point&>(iterate) = model_.evaluate(weights, pass);
  iterate.complete = pass.outputs.antennas.size() == goal_.antennas.size();
  iterate.rigorous =
      iterate.complete && iterate.quality.precision == Precision::full && !pass.accuracy.slope_error;
  if (!iterate.complete) keep_skipped_slopes(iterate, *previous);
  iterate.certificate = certify(iterate, goal_.cost, allowed_excess());
  if (iterate.hessian.size() > 0) iterate.hessian_antennas = pass.outputs.hessian_antennas;
  iterate.serial = evaluations_++;
  if (pass.outputs.precoder) written_serial_ = iterate.serial;
  return iterate;
}

Iterate Run::repeat(const Iterate& iterate, Pass pass, const Iterate* previous) {
  pass.duals.keeps_start = iterate.valid();
  if (iterate.valid()) pass.duals.start = iterate.duals;
  return evaluate(iterate.weights, pass, previous);
}

Iterate Run::measure_equal_weights(const Request& request) {
  Array weights = Array::Zero(model_.antennas());
  for (const Index antenna : goal_.antennas) weights[antenna] = 1;
  latest_duals_ = nullptr;
  return measure(weights, request);
}

Iterate Run::measure_guess(const Array& weights, std::shared_ptr<const Duals> duals, const Request& request) {
  const Index before = passes_, allowed = std::exchange(
                                    goal_.max_passes, std::min(goal_.max_passes, before + most_guess_passes));
  latest_duals_ = std::move(duals);
  Iterate iterate = measure(weights, request);
  goal_.max_passes = allowed;
  if (!iterate.valid()) passes_ = before;
  return iterate;
}

Progress Run::progress_of(const Point& point, const Certificate& certificate) const {
  Progress progress;
  progress.has_precoder = point.valid();
  progress.cost = certificate.cost * goal_.cost.law->watts_per_unit();
  progress.gap = certificate.gap;
  progress.excess = certificate.excess;
  progress.antennas_on = count_positive(point.weights);
  progress.single_precision = point.quality.precision == Precision::single;
  progress.with_hessian = point.hessian.size() > 0;
  return progress;
}

double Run::margin(const Iterate& at) const {
  if (goal_.wants_exact_weights) return 0;
  const Array amplitudes = at.amplitudes();
  // The cost rises by this share for each share by which the limits fall.
  const double sensitivity = at.trace() / dot(amplitudes, goal_.cost.law->marginal(amplitudes)) - 1;
  return goal_.tol / std::max(1.0, sensitivity / margin_share);
}

bool Run::meets_goal(const Iterate& iterate) const {
  // A bound must hold in the worst case of rounding, and not only in the likely one.
  const double doubt = goal_.deliverable == Deliverable::bound ? iterate.quality.worst_error() : 0;
  return iterate.certificate.gap + doubt <= goal_.tol && iterate.certificate.excess <= allowed_excess();
}

bool Run::must_stop(const Iterate& iterate) const {
  const Certificate& certificate = iterate.certificate;
  const double bound = goal_.deliverable == Deliverable::bound ? proved_bound_ : certificate.lower_bound;
  return !iterate.valid() || exhausted() || is_lost_in_rounding(iterate, goal_.tol) ||
         certificate.infeasible() || bound > goal_.cutoff;
}

bool Run::is_better(const Iterate& candidate, const Iterate& other) const {
  if (meets_goal(candidate) || meets_goal(other)) return meets_goal(candidate);
  const double excess = candidate.certificate.excess, other_excess = other.certificate.excess;
  if (std::max(excess, other_excess) > largest_excess) return excess < other_excess;
  const double saving = 1 - candidate.certificate.cost / other.certificate.cost;
  if (std::abs(saving) > candidate.quality.error + other.quality.error) return saving > 0;
  return candidate.certificate.gap < other.certificate.gap;
}

// Where the targets were neither met nor refuted, the precoder that comes closest is written.
Outcome Run::finish_without_precoder(const Iterate& last) {
  if (last.reach == Reach::refuted) return {Stop::infeasible, last, passes_};
  if (last.reach == Reach::met || !last.duals || !writes_precoder())
    return {Stop::out_of_range, last, passes_};
  Pass pass = writing_pass(goal_.antennas);
  pass.duals.start = last.duals;
  pass.duals.keeps_start = true;
  pass.duals.most_passes = 1;
  const Iterate closest = evaluate(last.weights, pass);
  if (closest.quality.is_broken()) return {Stop::out_of_range, closest, passes_};
  return {exhausted() ? Stop::out_of_passes : Stop::lost_in_rounding, closest, passes_};
}

Outcome Run::write_again(const Iterate& earlier) {
  best_ = repeat(earlier, writing_pass(goal_.antennas));
  return finish(best_);
}

Outcome Run::finish(const Iterate& last) {
  if (last.certificate.infeasible()) return {Stop::infeasible, last, passes_};
  if (!best_.valid()) return finish_without_precoder(last);

  const bool writing = writes_precoder();
  if (writing && best_.serial != written_serial_) best_ = repeat(best_, writing_pass(goal_.antennas));
  if (writing && best_.valid() && best_.residual > largest_residual) {
    Pass refined = writing_pass(goal_.antennas);
    refined.accuracy.refine = true;
    best_ = repeat(best_, refined);
  }
  if (!best_.valid()) return finish_without_precoder(best_);
  if (best_.certificate.infeasible()) return {Stop::infeasible, best_, passes_};
  const bool accurate = !writing || best_.residual <= largest_residual;
  if (accurate && meets_goal(best_)) return {Stop::converged, best_, passes_};
  if (accurate && exhausted()) return {Stop::out_of_passes, best_, passes_};
  const bool rounding =
      !accurate || last.quality.is_broken() || last.is_near_rounding() || best_.is_near_rounding();
  return {rounding ? Stop::lost_in_rounding : Stop::stalled, best_, passes_};
}

}  // namespace cfcore
