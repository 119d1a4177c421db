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

}  // namespace

Problem without_users(Problem problem, const Indices& users, const Indices& first_rows) {
  const Index rows = problem.users;
  std::vector<bool> served(problem.subcarriers * rows);
  for (Index link = 0; link < length(served); ++link)
    served[link] = is_served(problem, link / rows, link % rows);
  for (const Index user : users) {
    const Index first = first_rows.empty() ? user : first_rows[user],
                end = first_rows.empty() ? user + 1 : first_rows[user + 1];
    for (Index q = 0; q < problem.subcarriers; ++q)
      std::fill_n(served.begin() + q * rows + first, end - first, false);
  }
  problem.served = std::move(served);
  return problem;
}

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

Result serve_whom_possible(Problem problem, const Options& options, const Attempt& attempt,
                           const ExclusionAids& aids) {
  const auto without = [&](const Indices& users) { return without_users(problem, users, aids.first_rows); };
  problem = without({});
  const std::vector<bool> scheduled = problem.served;
  for (Index link = 0; link < length(scheduled) && aids.is_silent; ++link)
    problem.served[link] = scheduled[link] && !aids.is_silent(link / problem.users, link % problem.users);

  Result result;
  Index passes = 0;
  bool is_written = false;  // whether the precoder's memory holds that of `result`
  const auto judge = [&](const Indices& left_out) {
    Result trial = attempt(without(left_out), Purpose::trial);
    passes += trial.iterations;
    const Verdict verdict = verdict_of(trial);
    is_written = verdict.fits || result.stop != Stop::converged;
    if (is_written) result = std::move(trial);
    return verdict;
  };
  Verdict verdict = judge({});
  if (aids.screen && is_proved_out_of_reach(result)) {
    const Admission admission = aids.screen(problem);
    passes += admission.passes;
    problem = without(admission.left_out);
    if (!admission.left_out.empty()) verdict = judge({});
  }
  const Indices left_out = users_to_leave_out(verdict, judge);
  problem = without(left_out);
  if (!is_written || !options.network.empty()) {
    result = attempt(problem, Purpose::answer);
    passes += result.iterations;
  }
  result.iterations = passes;
  // A goal may have left out more users, and then has said so.
  if (problem.served != scheduled && result.served.empty()) result.served = std::move(problem.served);
  return result;
}

}  // namespace cfcore
