// From a problem with targets to its result: the steps that the public functions share.
#pragma once

#include "api/problem_cost.hpp"
#include "search/exclusion.hpp"
#include "solver/run.hpp"

namespace cfcore {

// What all steps of one call share.
struct Context {
  const Options& options;
  Index max_passes;  // Options::max_iter, or its default
  Precoder precoder;
  Interrupt& interrupt;
};

bool serves_nobody(const Problem& problem);
Result with_rates(Result result, const Problem& problem);
Goal make_goal(const Problem& problem, Model& model, const Context& context);

using MakeModel = std::function<std::unique_ptr<Model>(const Problem&, Precoder)>;

// Meets the targets with the least power.
Result optimise(const MakeModel& make_model, const Problem& problem, const MayServe& may_serve,
                Purpose purpose, const Context& context);

// Which entries of the channel count. A link is silent if all of its entries that count are zero.
struct ChannelUse {
  const Indices& columns;  // the antennas that the channel has columns for
  const Indices& read;     // those among them that are read
  MayServe may_serve;
};

// Makes the attempt, on fewer users if need be and the options allow it. `screen` may be empty.
Result serve(const Problem& problem, const ChannelUse& use, const Attempt& attempt, const Screen& screen,
             const Context& context);

}  // namespace cfcore
