// Precoders of least consumed power. Problem, Options and Result are described in types.hpp.
#pragma once

#include "cfcore/types.hpp"

namespace cfcore {

// All functions fill `precoder`, row-major (subcarriers, antennas, users), which must not overlap the
// channel. It is zero where there is no solution. Malformed arguments throw std::invalid_argument.
CFCORE_API Result solve(const Problem& problem, const Options& options, std::complex<double>* precoder);

// Which antennas the channel has columns for.
enum class Columns { all, weighted_only };

// One pass with given weights; equal weights give conventional zero forcing. Columns of weight zero are
// not read, and power limits are not applied. It uses no option that steers iterations.
CFCORE_API Result precode(const Problem& problem, const std::vector<double>& weights, const Options& options,
                          std::complex<double>* precoder, Columns columns = Columns::all);

// The precoder of least consumption whose hardening-bound SINR meets each user's target, with interference
// allowed. There is one target for all users or one for each, and a user's noise counts by its mean.
CFCORE_API Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                             std::complex<double>* precoder);

// The precoder that makes the most of the limits. It is otherwise like solve_sinr, but does not read the
// problem's targets. Only energy_efficiency can do without a finite limit or budget on every antenna. The gap
// is, for min_sinr, to a proved upper bound; for sum_rate, the share by which all SINRs could at most rise
// together; and for energy_efficiency, that of solve_sinr for these SINRs on the antennas that are on.
CFCORE_API Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                           const Options& options, std::complex<double>* precoder);

// A local optimum of the consumption at which each user gets a mean rate, in bit/s/Hz: one for all, or one
// for each. It does not read the problem's targets. Status::converged means that the rates and the limits
// hold, and that further steps promise to save less than the share `tol`, which is the gap. Options::method
// is not used.
CFCORE_API Result solve_rate(const Problem& problem, const Knowledge& knowledge, const Receivers& receivers,
                             const std::vector<double>& target_rates, const Options& options,
                             std::complex<double>* precoder);

// For receivers, every optimum is local in that sense. There is no min_sinr and no sinr_floor.
CFCORE_API Result maximize(const Problem& problem, const Knowledge& knowledge, const Receivers& receivers,
                           const Objective& objective, const Options& options,
                           std::complex<double>* precoder);

// One pass that applies the rule of `design` to other estimates. The problem and the knowledge are
// otherwise those of the design, with its `served` where exclusion changed that.
CFCORE_API Result precode_sinr(const Problem& problem, const Knowledge& knowledge, const Result& design,
                               const Options& options, std::complex<double>* precoder);

}  // namespace cfcore
