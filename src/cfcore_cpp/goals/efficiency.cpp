#include "goals/efficiency.hpp"

#include <algorithm>
#include <utility>

#include "search/ap_moves.hpp"

namespace cfcore {
namespace {

class EfficiencySearch final : public ApMoves {
  static constexpr double rough_tol = 1e-2;  // until the APs and users are chosen
  static constexpr Index most_passes = 15;   // for a trial

 public:
  EfficiencySearch(Model& model, const RateGoal& goal, const Effort& effort)
      : ApMoves(goal.network), model_(model), goal_(goal), effort_(effort) {}

  Allocation run(const Uplink& start) {
    settle(start, rough_tol);
    if (best_.value == 0) return finish();
    search();
    settle(best_.uplink, effort_.tol);
    return finish();
  }

 private:
  Allocation finish() {
    best_.passes = passes_;
    return std::move(best_);
  }

  void settle(const Uplink& start, double tol) {
    Allocation found = maximize_rates(
        model_, goal_, start, {std::max(tol, effort_.tol), effort_.max_passes, effort_.on_pass, false});
    passes_ += found.passes;
    best_.stop = found.value > 0 || best_.value == 0 ? found.stop : Stop::stalled;
    if (found.value >= best_.value * (1 - effort_.tol)) best_ = std::move(found);
  }

  // An AP that has weight counts as on, even if it sends nothing.
  Array amplitudes() const override {
    return (best_.uplink.weights > 0).select(best_.amplitudes.max(1e-300), 0);
  }

  // A link costs the same at any rate, so then every user is tried. Otherwise only the weakest is, for
  // whom amplifiers may be running at a low and inefficient power.
  Indices users_weakest_first() const {
    Indices users = positive_entries((goal_.floors > 0).select(0, best_.uplink.sinr));
    sort_descending(users, -goal_.user_weights * best_.uplink.sinr.log1p());
    if (goal_.network.link.sum() == 0 && !users.empty()) users.resize(1);
    return users;
  }

  bool try_without_a_user() override {
    const Indices users = users_weakest_first();
    return std::any_of(users.begin(), users.end(), [&](Index user) { return try_without_user(user); });
  }

  bool try_move(const Indices& leaving, Index joining) override {
    Uplink trial = best_.uplink;
    const auto typical = [](const Array& values) {
      return values.sum() / static_cast<double>(count_positive(values));
    };
    if (joining != nobody) {
      goal_.network.aps[joining].of(trial.weights).setConstant(typical(trial.weights));
      // Users who were left out get another chance if it is the newcomer that reaches them.
      const Array before = model_.lone_uplink_powers(best_.uplink.weights),
                  after = model_.lone_uplink_powers(trial.weights);
      const auto returns = trial.powers == 0 && after > 0 && (before == 0 || before > 2 * after);
      trial.sinr = returns.select(1, trial.sinr);
      trial.powers = returns.select(typical(best_.uplink.powers), trial.powers);
    }
    for (const Index ap : leaving) goal_.network.aps[ap].of(trial.weights).setZero();
    return try_from(trial);
  }

  bool try_without_user(Index user) {
    Uplink trial = best_.uplink;
    if (std::exchange(trial.powers[user], 0) == 0) return false;
    return try_from(trial);
  }

  bool try_from(const Uplink& trial) {
    if (count_positive(trial.weights) == 0 || count_positive(trial.powers) == 0) return false;
    const double to_beat = best_.value * (1 + effort_.tol);
    Allocation found =
        maximize_rates(model_, goal_, trial, {rough_tol, most_passes, effort_.on_pass, false}, to_beat);
    passes_ += found.passes;
    if (!(found.value > to_beat)) return false;
    best_ = std::move(found);
    settle(best_.uplink, rough_tol);
    return true;
  }

  Model& model_;
  const RateGoal& goal_;
  const Effort& effort_;
  Allocation best_;
  Index passes_ = 0;
};

}  // namespace

Allocation maximize_efficiency(Model& model, const RateGoal& goal, const Uplink& start,
                               const Effort& effort) {
  return EfficiencySearch(model, goal, effort).run(start);
}

}  // namespace cfcore
