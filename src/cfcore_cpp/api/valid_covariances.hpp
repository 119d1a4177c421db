// The functions of cfcore.hpp for a caller who has seen to it that the error covariances are Hermitian and
// positive semidefinite, as the Python package has. A batch would otherwise factor them again for each item.
#pragma once

#include "cfcore/types.hpp"

namespace cfcore::valid_covariances {

Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                  std::complex<double>* precoder);
Result precode_sinr(const Problem& problem, const Knowledge& knowledge, const Result& design,
                    const Options& options, std::complex<double>* precoder);
Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                const Options& options, std::complex<double>* precoder);

}  // namespace cfcore::valid_covariances
