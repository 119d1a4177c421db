// Two functions of cfcore.hpp, for a caller who may vouch for the error covariances. The Python package has
// checked them, and a batch would otherwise factor them again for each item.
#pragma once

#include "cfcore/types.hpp"

namespace cfcore {

enum class Covariances { to_be_checked, trusted };

Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                  std::complex<double>* precoder, Covariances covariances);
Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                const Options& options, std::complex<double>* precoder, Covariances covariances);

}  // namespace cfcore
