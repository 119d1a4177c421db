#include "goals/rate_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "goals/rate_start.hpp"
#include "goals/stream_moves.hpp"
#include "goals/user_weights.hpp"
#include "search/set_moves.hpp"

namespace cfcore {
namespace {

class RateSearch final : public SetMoves {
  using Moves = Vector<Vector<StreamMove>>;
  static constexpr double served_rate = 0.05;  // in nats, for telling optima apart
  static constexpr double near_share = 0.9;    // of the best value, from which a failed move is followed up
  static constexpr Index trial_passes = 30;
  static constexpr double least_gain = 5e-4;  // of the value, for a move to be taken
  static constexpr Index stream_trials = 5;   // in a row that fail
  static constexpr Index crowded_antennas =
      2;  // for each stream; with more, moves in bundles gain next to nothing
  static constexpr int bundle_passes = 4;  // of a trial at fixed prices
  // Where a move takes or brings this share of the amplitudes, the users that suited them say little.
  static constexpr double upheaval = 0.3;
  static constexpr double crowded_share =
      0.7;  // of the best value, from which such APs get their users chosen

 public:
  RateSearch(RateModel& model, const RateGoal& goal, const Network& network, RateOutcome from,
             const Effort& effort, Index max_sets)
      : SetMoves(network),
        model_(model),
        goal_(goal),
        callers_aims_(goal.aims),
        effort_(effort),
        best_(std::move(from)),
        sets_left_(max_sets > 0 ? max_sets : std::numeric_limits<Index>::max()) {}

  RateOutcome run() {
    do {
      descend();
      switch_off_antennas();
    } while (merge_aps());
    if (first_ || best_.gap > effort_.tol) finish();
    best_.passes = passes_;
    return std::move(best_);
  }

 private:
  // A search must not turn a converged answer into a flagged one, or a worse one.
  void finish() {
    if (!first_ && !goal_.network) return;
    RateOutcome from = best_;
    if (goal_.network)
      from.allowed = (from.at.weights > 0).cast<double>();  // an ascent ignores their circuits
    RateOutcome settled = climb(std::move(from), effort_.tol, effort_.max_passes);
    best_.stop = settled.stop == Stop::out_of_passes ? settled.stop : Stop::stalled;
    if (settled.stop == Stop::converged || settled.value > best_.value) best_ = std::move(settled);
    const bool was_settled = first_ && first_->stop == Stop::converged && first_->gap <= effort_.tol;
    if (was_settled && (best_.stop != Stop::converged || best_.value < first_->value))
      best_ = std::move(*first_);
  }

  const Array& weights() const override { return best_.at.weights; }
  const Array& amplitudes() const override { return best_.amplitudes; }
  double watts() const override { return watts_of(model_, goal_, best_.amplitudes, best_.rates); }
  bool is_exhausted() const override { return sets_left_ == 0; }
  bool take_set() { return !is_exhausted() && sets_left_--; }

  RateOutcome climb(RateOutcome from, double tol, Index most_passes, std::optional<double> to_beat = {}) {
    model_.update_receivers(from.at);
    RateOutcome found = ascend(
        model_, goal_, std::move(from),
        {std::max(tol, effort_.tol), std::min(most_passes, effort_.max_passes), effort_.on_pass}, to_beat);
    passes_ += found.passes;
    return found;
  }

  double to_beat() const { return best_.value * (1 + least_gain); }
  RateOutcome try_out(RateOutcome trial) {
    return climb(std::move(trial), rough_rate_tol, trial_passes, to_beat());
  }
  Move try_from(RateOutcome start) {
    RateOutcome trial = try_out(std::move(start));
    const double loss = best_.value - trial.value;
    return {take_if_better(trial), loss};
  }

  bool take_if_better(RateOutcome& trial) {
    if (!(trial.value > to_beat())) return false;
    RateOutcome further = climb(trial, rough_rate_tol, trial_passes);
    RateOutcome last = std::exchange(best_, std::move(further.value > trial.value ? further : trial));
    if (!first_) first_ = std::move(last);
    forget_newcomers();
    has_tried_streams_ = false;
    return true;
  }

  // Whether these antennas reach all who must be served.
  bool can_serve(const Array& weights) {
    if (count_positive(weights) == 0) return false;
    const Array& needs = goal_.kind == RateGoal::Kind::least_power ? goal_.aims : goal_.floors;
    const Array gains = model_.lone_gains(weights);
    return needs.size() > 0 ? (gains > 0 || needs == 0).all() && (gains > 0).any()
                            : (gains * goal_.aims > 0).any();
  }

  Move try_aps(const Array& weights, Index joining, double /*allowed_loss*/) override {
    if (!can_serve(weights) || !take_set()) return {false, infinity};
    const Network& network = *goal_.network;
    Array allowed = Array::Zero(weights.size());
    for (const Index ap : network.aps_on(weights)) network.aps[ap].of(allowed).setOnes();
    const double kept = (weights > 0).select(best_.amplitudes, 0).sum() / best_.amplitudes.sum();
    const double brought = joining == nobody ? 0 : 1 / static_cast<double>(length(network.aps_on(weights)));
    if (goal_.kind != RateGoal::Kind::efficiency || std::max(1 - kept, brought) < upheaval)
      return try_on(weights, allowed);
    if (model_.has_many_antennas(allowed))
      return joining == nobody ? try_on(weights, allowed) : try_afresh(allowed);
    const Move move = try_on(weights, allowed);
    return move.is_taken ? move : try_afresh(allowed);
  }

  Move try_afresh(const Array& allowed) {
    RateOutcome trial = try_out(start_rates(model_, goal_, {}, best_.at.precision, allowed));
    const double loss = best_.value - trial.value;
    if (take_if_better(trial)) return {true, loss};
    // With fewer antennas than streams, these may be the right APs with the wrong users.
    const bool is_crowded = count_positive(allowed) <= model_.layout().streams();
    if (!is_crowded || trial.value < crowded_share * best_.value || is_exhausted()) return {false, loss};
    RateSearch users(model_, goal_, *goal_.network, std::move(trial), effort_, sets_left_);
    users.move_streams();
    passes_ += users.passes_;
    sets_left_ = users.sets_left_;
    if (users.best_.value > to_beat()) goal_.aims = users.goal_.aims;
    return {take_if_better(users.best_), loss};
  }

  bool try_these_antennas(const Array& weights) override {
    return can_serve(weights) && take_set() && try_on(weights, (weights > 0).cast<double>()).is_taken;
  }

  Move try_on(const Array& weights, const Array& allowed) {
    RateOutcome trial = best_;
    trial.at.weights = weights;
    trial.allowed = allowed;
    return try_from(std::move(trial));
  }

  // What an AP would add to the rates of as many users as it has antennas, if there were no interference.
  Array promise_of_aps(Index leaving) override {
    const Network& network = *goal_.network;
    const double watts =
        best_.amplitudes.square().sum() / static_cast<double>(length(network.aps_on(weights())));
    Array staying = (weights() > 0).cast<double>();
    if (leaving != nobody) network.aps[leaving].of(staying).setZero();
    const Array disturbance = 1 + watts * model_.lone_gains(staying);
    const Array worth = goal_.kind == RateGoal::Kind::least_power ? best_.at.user_weights : goal_.aims;
    Array promise(length(network.aps));
    for (Index ap = 0; ap < promise.size(); ++ap) {
      Array own = Array::Zero(staying.size());
      network.aps[ap].of(own).setOnes();
      Array added = worth * (watts * model_.lone_gains(own) / disturbance).log1p();
      std::sort(added.begin(), added.end());
      promise[ap] = added.tail(std::min(network.aps[ap].size, added.size())).sum();
    }
    return promise;
  }

  bool move_streams() override {
    bool has_moved = false;
    while (!std::exchange(has_tried_streams_, true)) has_moved |= try_streams() || try_users();
    return has_moved;
  }

  Moves moves_of(RateOutcome& from) {
    model_.update_receivers(from.at);
    return promising_moves(model_, goal_, from.at);
  }

  // If no move pays, the one that loses least may still lead on to a better optimum.
  bool try_streams() {
    const StreamLayout& layout = model_.layout();
    if (layout.bundles() > 1)
      return count_positive(weights()) < crowded_antennas * layout.streams() && try_in_bundles();
    RateOutcome nearest, unused;
    return try_each_move(best_, nearest) ||
           (near_share * best_.value < nearest.value && try_each_move(nearest, unused));
  }

  // `nearest` becomes the highest other optimum that a trial has found.
  bool try_each_move(RateOutcome& from, RateOutcome& nearest) {
    // With many antennas a move seldom pays, so it needs a promising estimate. Those assume one cluster. Bits
    // per joule tries them all the same, since its search may leave few antennas on.
    const bool needs_promise = model_.has_many_antennas(from.allowed);
    if (needs_promise && !goal_.is_one_cluster && goal_.fills_limits()) return false;
    const Moves moves = moves_of(from);
    for (Index rank = 0; rank < std::min(length(moves[0]), stream_trials); ++rank) {
      if ((needs_promise && moves[0][rank].gain < 0) || !take_set()) break;
      RateOutcome trial = try_out(after(from, moves, rank));
      if (take_if_better(trial)) return true;
      const bool is_other = ((trial.rates > served_rate) != (from.rates > served_rate)).any();
      if (is_other && trial.value > nearest.value) nearest = std::move(trial);
    }
    return false;
  }

  // With each bundle's move of this rank made.
  RateOutcome after(RateOutcome trial, const Moves& moves, Index rank) {
    Matrix powers = model_.powers(trial.at);
    bool has_newcomers = false;
    for (Index b = 0; b < length(moves); ++b) {
      if (rank >= length(moves[b])) continue;
      const auto [leaving, joining, gain] = moves[b][rank];
      const double typical =
          powers.col(b).sum() / std::max(1.0, static_cast<double>((powers.col(b).array() > 0).count()));
      if (joining != nobody) powers(joining, b) = leaving == nobody ? typical : powers(leaving, b);
      if (leaving != nobody) powers(leaving, b) = 0;
      has_newcomers |= joining != nobody;
    }
    model_.set_powers(trial.at, powers);
    model_.update_receivers(trial.at);
    if (has_newcomers) separate_streams(model_, trial.at);
    passes_ += has_newcomers;
    return trial;
  }

  // Among many bundles, one's move hardly changes the prices. So all try theirs at once, and each keeps it if
  // its own term rises.
  bool try_in_bundles() {
    const Moves moves = moves_of(best_);
    RateOutcome merged = best_;
    Array terms = model_.terms(merged.at);
    const double least = least_gain * dot(merged.at.user_weights, model_.rates()), before = terms.sum();
    for (Index rank = 0; rank < stream_trials; ++rank) {
      double hoped = 0;
      for (const Vector<StreamMove>& own : moves) hoped += rank < length(own) ? std::abs(own[rank].gain) : 0;
      if (hoped < least * static_cast<double>(length(moves)) || !take_set()) break;
      RatePoint trial = after(best_, moves, rank).at;
      for (int pass = 0; pass < bundle_passes; ++pass, ++passes_) {
        model_.step_directions(trial, {});
        step_powers_at_fixed_prices(model_, trial);
      }
      const Array reached = model_.terms(trial);
      const double gained = (reached > terms).select(reached - terms, 0).sum();
      model_.take_bundles(merged.at, trial, (reached > terms).cast<double>());
      terms = (reached > terms).select(reached, terms);
      if (gained < least) break;
    }
    return terms.sum() > before + least && try_from(std::move(merged)).is_taken;
  }

  // Of the users above their floors, the weakest first. Bits per joule may gain by losing the weakest, for
  // whom amplifiers run at a low and inefficient power. Any of them may be the one to go if a link costs
  // power at any rate, or if floors keep `try_streams` from choosing who gets the spare power.
  Indices users_to_drop(const Array& floors) const {
    const bool is_efficiency = goal_.kind == RateGoal::Kind::efficiency;
    const bool tries_all =
        has_costly_links() || (goal_.has_floors() && !model_.has_many_antennas(best_.allowed));
    const bool has_others = count_positive(goal_.has_floors() ? goal_.aims : best_.rates) > 1;
    if (!(is_efficiency || tries_all) || !has_others) return {};
    const Array worth = (best_.rates > (1 + rough_rate_tol) * floors).select(goal_.aims * best_.rates, 0);
    Indices users = positive_entries(worth);
    sort_descending(users, -worth);
    if (!tries_all && length(users) > 1) users.resize(1);
    return users;
  }
  bool has_costly_links() const {
    return goal_.kind == RateGoal::Kind::efficiency && goal_.network->link.sum() > 0;
  }

  // A user is dropped to their floor by taking their weight away. They get it back at once, unless their link
  // costs power, which no ascent can see. Then their return is a move of its own.
  bool try_users() {
    if (!goal_.is_sum()) return false;
    const Array floors = goal_.has_floors() ? goal_.floors : Array(Array::Zero(goal_.aims.size()));
    for (const Index user : users_to_drop(floors)) {
      if (!take_set()) return false;
      RateOutcome trial = best_;
      set_aim(user, 0, trial.at);
      Array kept = Array::Ones(floors.size());
      kept[user] = std::expm1(floors[user]) / std::expm1(best_.rates[user]);
      model_.scale_powers(trial.at, kept);
      const bool is_taken = try_from(std::move(trial)).is_taken;
      if (!is_taken) goal_.aims[user] = callers_aims_[user];
      if (is_taken && !has_costly_links()) set_aim(user, callers_aims_[user], best_.at);
      if (is_taken) return true;
    }
    for (Index user = 0; user < floors.size(); ++user) {
      if (goal_.aims[user] == callers_aims_[user] || !take_set()) continue;
      RateOutcome trial = best_;
      set_aim(user, callers_aims_[user], trial.at);
      if (try_from(std::move(trial)).is_taken) return true;
      goal_.aims[user] = 0;
    }
    return false;
  }

  void set_aim(Index user, double aim, RatePoint& at) {
    const double level = at.base_weights.sum() / goal_.aims.sum();
    const bool has_floor = goal_.has_floors() && goal_.floors[user] > 0;
    goal_.aims[user] = aim;
    at.base_weights[user] = level * aim;
    at.user_weights[user] = std::max(level * aim, has_floor ? at.user_weights[user] : 0);
  }

  RateModel& model_;
  RateGoal goal_;  // without the aims of users who have left
  Array callers_aims_;
  const Effort& effort_;
  RateOutcome best_;
  std::optional<RateOutcome> first_;  // once a move has been taken
  Index passes_ = 0, sets_left_;
  bool has_tried_streams_ = false;  // at the best choice
};

}  // namespace

RateOutcome search_rates(RateModel& model, const RateGoal& goal, RateOutcome from, const Effort& effort,
                         Index max_sets) {
  const Network network = goal.network.value_or(Network());
  return RateSearch(model, goal, network, std::move(from), effort, max_sets).run();
}

}  // namespace cfcore
