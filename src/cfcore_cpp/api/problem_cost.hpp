// The caller's power model and limits, in the form that the solver and the network search take.
#pragma once

#include "cost/cost.hpp"
#include "cost/network.hpp"
#include "models/model.hpp"

namespace cfcore {

// Whether an antenna is in a user's cluster. Empty if all are.
using MayServe = std::function<bool(Index user, Index antenna)>;

// For Options::minimize_transmit: equal linear amplifiers draw what they radiate.
Problem with_ideal_amplifiers(Problem problem);

// The weights with which these antenna powers would be optimal, up to a factor.
Reals weights_for(const Reals& antenna_power, const Problem& problem, const Options& options);

// Both are in the model's units.
std::shared_ptr<const AmplifierLaw> make_law(const Problem& problem, const Units& units);
Cost make_cost(const Problem& problem, Model& model);

// For amplitudes that are counted in `unit` roots of a watt, with no prices divided out.
std::shared_ptr<const AmplifierLaw> callers_law(const Problem& problem, double unit);
// From the model's units to roots of watts.
Limits callers_limits(Limits limits, const Units& units);
// In roots of watts, and infinite where there is none.
Limits callers_limits(const Problem& problem);

// From one value for each user, one for all, or none.
Array per_user(const Reals& values, Index users, double otherwise);
// What the targets are worth, as Result::user_rates has it.
Reals user_rates(const Problem& problem);
// With nobody served yet.
Network make_network(const Problem& problem, const std::vector<AccessPoint>& aps, const MayServe& may_serve);

}  // namespace cfcore
