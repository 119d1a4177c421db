// Serving those who can be served: leave out the costliest user until the others' targets can be met, and
// then let back those who fit after all. It does not prove that it leaves out the fewest.
// See "Excluding users" in docs/how-it-works/solver.md.
#pragma once

#include "cfcore/types.hpp"
#include "types.hpp"

namespace cfcore {

struct Verdict {
  bool fits = false;     // whether the targets of the remaining users can be met
  Index costliest = -1;  // if not, and if leaving someone out would help: whom
};

// `verdict` is that on all users, and `judge` gives the one without some of them.
Indices users_to_leave_out(Verdict verdict, const std::function<Verdict(const Indices& left_out)>& judge);

// What an attempt is for.
enum class Purpose {
  trial,   // to see whether the users can be served: no network search, and no back-off
  answer,  // the caller's
};

struct Admission {
  Indices left_out;
  Index passes = 0;
};

using Attempt = std::function<Result(const Problem&, Purpose)>;
// A quick guess of whom to leave out, for targets that are proved out of reach. It proves nothing itself.
using Screen = std::function<Admission(const Problem&)>;
// Whether a link has no channel at all.
using Silence = std::function<bool(Index subcarrier, Index user)>;

// What a model may add to an exclusion. Each part may be empty.
struct ExclusionAids {
  Silence is_silent;
  Screen screen;
  Indices first_rows = {};  // of each user and then the total, where users have several rows of the channel
};

// Drops the silent links, then the users whom the screen names, and then whomever whole solves show to be too
// many.
Result serve_whom_possible(Problem problem, const Options& options, const Attempt& attempt,
                           const ExclusionAids& aids);

// With a schedule that has an entry for each link. `first_rows` is as above.
Problem without_users(Problem problem, const Indices& users, const Indices& first_rows = {});

// Whether the result has a proof that the limits are too low or the targets too high.
inline bool is_proved_out_of_reach(const Result& result) {
  return result.status == Status::limits_too_low || result.status == Status::targets_too_high;
}

}  // namespace cfcore
