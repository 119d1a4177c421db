#include "search/exclusion.hpp"

#include <algorithm>

#include "models/point.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

constexpr double usual_rounding = 1e-9;  // a gap that double precision may leave on any channel

// Running out of passes, or a tolerance that no channel could meet, is not the users' fault.
Verdict verdict_of(const Result& result) {
  const bool close = result.gap < usual_rounding && result.residual <= largest_residual;
  const bool is_blameless =
      result.stop == Stop::out_of_passes || (result.stop == Stop::lost_in_rounding && close);
  return {result.stop == Stop::converged, is_blameless ? -1 : result.costliest_user};
}

// The problem's schedule has an entry for each link.
Problem without_users(Problem problem, const Indices& users) {
  for (const Index user : users) {
    for (Index link = user; link < length(problem.served); link += problem.users)
      problem.served[link] = false;
  }
  return problem;
}

}  // namespace

Indices users_to_leave_out(Verdict verdict, const std::function<Verdict(const Indices&)>& judge) {
  Indices left_out;
  while (verdict.costliest >= 0 && std::count(left_out.begin(), left_out.end(), verdict.costliest) == 0) {
    left_out.push_back(verdict.costliest);
    verdict = judge(left_out);
  }
  // One who went early may fit now that others have gone. The last cannot.
  for (Index p = length(left_out) - 2; p >= 0 && verdict.fits; --p) {
    Indices fewer = left_out;
    fewer.erase(fewer.begin() + p);
    if (judge(fewer).fits) left_out = std::move(fewer);
  }
  return left_out;
}

Result serve_whom_possible(Problem problem, const Options& options, const Silence& is_silent,
                           const Attempt& attempt, const Screen& screen) {
  const Index users = problem.users;
  std::vector<bool> scheduled(problem.subcarriers * users), heard = scheduled;
  for (Index link = 0; link < length(heard); ++link) {
    scheduled[link] = is_served(problem, link / users, link % users);
    heard[link] = scheduled[link] && !is_silent(link / users, link % users);
  }
  problem.served = std::move(heard);

  Result result;
  Index passes = 0;
  bool is_written = false;  // whether the precoder's memory holds that of `result`
  const auto judge = [&](const Indices& left_out) {
    Result trial = attempt(without_users(problem, left_out), Purpose::trial);
    passes += trial.iterations;
    const Verdict verdict = verdict_of(trial);
    is_written = verdict.fits || result.stop != Stop::converged;
    if (is_written) result = std::move(trial);
    return verdict;
  };
  Verdict verdict = judge({});
  if (screen && is_proved_out_of_reach(result)) {
    const Admission admission = screen(problem);
    passes += admission.passes;
    problem = without_users(problem, admission.left_out);
    if (!admission.left_out.empty()) verdict = judge({});
  }
  const Indices left_out = users_to_leave_out(verdict, judge);
  problem = without_users(problem, left_out);
  if (!is_written || !options.network.empty()) {
    result = attempt(problem, Purpose::answer);
    passes += result.iterations;
  }
  result.iterations = passes;
  if (problem.served != scheduled) result.served = std::move(problem.served);
  return result;
}

}  // namespace cfcore
