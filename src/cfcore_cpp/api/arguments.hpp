// Checks of what a C++ caller passes. Each throws std::invalid_argument.
#pragma once

#include "cfcore/types.hpp"
#include "types.hpp"

namespace cfcore {

void check_arguments(const Problem& problem, const Options& options, const Number* precoder);
void check_weights(const Problem& problem, const Reals& weights);
void check_zero_forcing(const Problem& problem, const Options& options);
void check_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options);
// Their values, once check_sinr has passed their shape.
void check_covariances(const Problem& problem, const Knowledge& knowledge);
void check_maximize(Problem problem, const Knowledge& knowledge, const Objective& objective,
                    const Options& options, const Number* precoder);
void check_design(const Problem& problem, const Knowledge& knowledge, const Result& design);

}  // namespace cfcore
