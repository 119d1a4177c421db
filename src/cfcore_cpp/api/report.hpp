// From the solver's outcome to the caller's result.
#pragma once

#include "solver/run.hpp"

namespace cfcore {

inline bool has_precoder(const Result& result) {
  return result.stop != Stop::infeasible && result.stop != Stop::out_of_range;
}

// `read` lists the antennas whose columns were read. Without a precoder, it zeroes that memory.
Result report(Model& model, const Indices& read, const Outcome& outcome, Precoder precoder);

// For a schedule that serves nobody.
Result report_idle(const Problem& problem, Precoder precoder);

}  // namespace cfcore
