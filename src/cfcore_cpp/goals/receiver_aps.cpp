#include "goals/receiver_aps.hpp"

#include <algorithm>
#include <utility>

#include "search/ap_moves.hpp"

namespace cfcore {
namespace {

class ReceiverApSearch final : public ApMoves {
  static constexpr double rough_tol = 3e-3;  // for comparing sets
  static constexpr Index trial_passes = 30;

 public:
  ReceiverApSearch(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort)
      : ApMoves(*goal.network), model_(model), goal_(goal), effort_(effort), best_(std::move(from)) {}

  RateOutcome run() {
    RateOutcome first = best_;
    const Array sums = goal_.network->sum_per_ap(best_.amplitudes);
    search(indices_where(sums.size(), [&](Index ap) { return sums[ap] == 0; }));
    if (has_moved_) best_ = settled(std::move(best_), effort_.tol, effort_.max_passes);
    const bool is_unsettled = first.stop == Stop::converged && best_.stop != Stop::converged;
    if (is_unsettled || best_.value < first.value) best_ = std::move(first);
    best_.passes = passes_;
    return std::move(best_);
  }

 private:
  Array amplitudes() const override { return best_.amplitudes; }

  bool try_move(const Indices& leaving, Index joining) override {
    if (goal_.max_sets > 0 && sets_++ >= goal_.max_sets) return false;
    RateOutcome trial = best_;
    Array& weights = trial.at.weights;
    const Network& network = *goal_.network;
    if (joining != nobody)
      network.aps[joining].of(weights).setConstant(weights.sum() /
                                                   static_cast<double>(count_positive(weights)));
    for (const Index ap : leaving) network.aps[ap].of(weights).setZero();
    if (count_positive(weights) == 0) return false;
    trial.allowed.setZero();
    for (const Index ap : network.aps_on(weights)) network.aps[ap].of(trial.allowed).setOnes();
    const double to_beat = best_.value * (1 + effort_.tol);
    trial = settled(std::move(trial), rough_tol, trial_passes, to_beat);
    if (!(trial.value > to_beat)) return false;
    RateOutcome further = settled(trial, rough_tol, trial_passes);
    best_ = std::move(further.value > trial.value ? further : trial);
    return has_moved_ = true;
  }

  RateOutcome settled(RateOutcome from, double tol, Index most_passes, std::optional<double> to_beat = {}) {
    model_.update_receivers(from.at);
    RateOutcome found = ascend(model_, goal_, std::move(from),
                               {std::max(tol, effort_.tol), most_passes, effort_.on_pass}, to_beat);
    passes_ += found.passes;
    return found;
  }

  RateModel& model_;
  const ReceiverGoal& goal_;
  const Effort& effort_;
  RateOutcome best_;
  Index passes_ = 0, sets_ = 0;
  bool has_moved_ = false;
};

}  // namespace

RateOutcome choose_aps(RateModel& model, const ReceiverGoal& goal, RateOutcome from, const Effort& effort) {
  return ReceiverApSearch(model, goal, std::move(from), effort).run();
}

}  // namespace cfcore
