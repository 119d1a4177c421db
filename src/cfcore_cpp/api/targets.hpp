// From a problem with targets to its result: the steps that the public functions share.
#pragma once

#include "api/problem_cost.hpp"
#include "search/exclusion.hpp"
#include "solver/run.hpp"

namespace cfcore {

Precoder output(Number* precoder, const Options& options);
bool serves_nobody(const Problem& problem);
Result with_rates(Result result, const Problem& problem);
Goal make_goal(const Problem& problem, const Options& options, Model& model);

using MakeModel = std::function<std::unique_ptr<Model>(const Problem&, Precoder)>;

// Meets the targets with the least power.
Result optimise(const MakeModel& make_model, const Problem& problem, const Options& options,
                const MayServe& may_serve, Purpose purpose, Precoder precoder);

// Makes the attempt, on fewer users if need be and the options allow it. A link is silent if it has only
// zeros on the antennas that are `read` and that may serve its user. The channel has the antennas `columns`.
Result serve(const Problem& problem, const Options& options, Precoder precoder, const Indices& columns,
             const Indices& read, const MayServe& may_serve, const Attempt& attempt);

}  // namespace cfcore
