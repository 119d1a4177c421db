// What each Function does, once its arguments are checked.
#pragma once

#include "api/call.hpp"
#include "api/targets.hpp"

namespace cfcore {

// In zero_forcing.cpp.
Result force_zeros(const Problem& problem, const Context& context);
Result apply_weights(const Problem& problem, const Reals& weights, Columns columns, const Context& context);
// In sinr.cpp.
Result meet_sinr_targets(const Problem& problem, const Knowledge& knowledge, const Context& context);
Result apply_rule(const Problem& problem, const Knowledge& knowledge, const Result& design,
                  const Context& context);
// In maximize.cpp.
Result maximize_objective(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                          const Context& context);
// In rates.cpp, for a call with receivers.
Result deliver_rates(const Problem& problem, const Knowledge& knowledge, const Call& call,
                     const Context& context);
// In power_control.cpp. The result's weights are the components' amplitudes.
Result control_power(const Problem& problem, const FixedDirections& directions, const Objective& objective,
                     const Context& context);
// In plan.cpp.
Result plan(const Problem& problem, const Planning& planning, const Context& context);

}  // namespace cfcore
