#include "search/exclusion.hpp"

#include "models/point.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

// Running out of passes, or a tolerance that no channel could meet, is not the users' fault.
bool needs_fewer_users(const Result& result) {
  constexpr double usual_rounding = 1e-9;
  if (result.costliest_user < 0) return false;
  const bool close = result.gap < usual_rounding && result.residual <= largest_residual;
  return result.stop != Stop::out_of_passes && !(result.stop == Stop::lost_in_rounding && close);
}

}  // namespace

Result serve_whom_possible(Problem problem, const Options& options, const Silence& is_silent,
                           const Attempt& attempt) {
  const Index subcarriers = problem.subcarriers, users = problem.users;
  std::vector<bool> heard(subcarriers * users);
  bool changed = false;
  for (Index link = 0; link < subcarriers * users; ++link) {
    if (!is_served(problem, link / users, link % users)) continue;
    heard[link] = !is_silent(link / users, link % users);
    changed = changed || !heard[link];
  }
  problem.served = heard;
  Index passes = 0;
  const auto attempt_for = [&](Purpose purpose) {
    Result result = attempt(problem, purpose);
    passes += result.iterations;
    return result;
  };
  const auto try_with = [&](Index user, bool present) {
    for (Index link = user; link < subcarriers * users; link += users)
      problem.served[link] = present && heard[link];
    return attempt_for(Purpose::trial);
  };

  // Under limits, the first trial suggests users by max-min, which is quick but proves nothing. The loops
  // below settle the rest by whole solves.
  Result result = attempt_for(Purpose::first_trial);
  if (!result.served.empty()) {
    changed = true;
    problem.served = std::move(result.served);
    result = attempt_for(Purpose::trial);
  }
  Indices excluded;
  while (needs_fewer_users(result) && length(excluded) < users)
    result = try_with(excluded.emplace_back(result.costliest_user), false);
  // One who went early may fit now that others have gone. The last cannot.
  bool overwritten = false;
  for (Index p = length(excluded) - 2; p >= 0 && result.stop == Stop::converged; --p) {
    Result trial = try_with(excluded[p], true);
    overwritten = trial.stop != Stop::converged;
    if (overwritten) {
      leave_out(problem.served, users, excluded[p]);
    } else {
      result = std::move(trial);
    }
  }
  if (overwritten || !options.network.empty()) result = attempt_for(Purpose::answer);
  result.iterations = passes;
  if (changed || !excluded.empty()) result.served = std::move(problem.served);
  return result;
}

}  // namespace cfcore
