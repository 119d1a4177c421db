// Checks of what a C++ caller passes. Each throws std::invalid_argument.
#pragma once

#include "api/call.hpp"

namespace cfcore {

void check(const Call& call);
// Apart from the rest, since a design that is all off, or a schedule that serves nobody, needs no rule.
void check_design(const Problem& problem, const Knowledge& knowledge, const Result& design);

}  // namespace cfcore
