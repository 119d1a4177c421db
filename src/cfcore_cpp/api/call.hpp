// The one way into the core. The functions of cfcore.hpp and the Python package both take it.
#pragma once

#include "cfcore/cfcore.hpp"
#include "models/fixed_directions/model.hpp"
#include "models/statistics/model.hpp"

namespace cfcore {

enum class Function { solve, precode, solve_sinr, precode_sinr, solve_rate, maximize, plan, control_power };

// What `plan` takes beside a problem, which then has no channel and no targets.
struct Planning {
  Statistics statistics;
  std::vector<Index> aps;  // those that may be on, in ascending order, or empty for all
  Reals user_rates;        // with a network: what the targets are worth, as in Result
};

// A function with its arguments. Those that it does not take are null.
struct Call {
  Function function;
  const Problem& problem;
  const Options& options;
  Number* precoder = nullptr;
  const Knowledge* knowledge = nullptr;
  const Result* design = nullptr;  // of which `precode` reads only the weights
  const Objective* objective = nullptr;
  const Receivers* receivers = nullptr;
  const Reals* target_rates = nullptr;
  const Planning* planning = nullptr;
  const FixedDirections* directions = nullptr;
  Columns columns = Columns::all;
  // Python checks the error covariances once, where a batch would otherwise factor them for each item.
  bool has_checked_covariances = false;
};

// Checks the arguments and runs the function, with a pool for its memory.
Result run(const Call& call);

// What an Options::max_iter of 0 stands for.
Index default_passes(Function function, Method method);

}  // namespace cfcore
