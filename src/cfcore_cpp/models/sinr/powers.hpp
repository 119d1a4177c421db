// The SINR model's private types.
#pragma once

#include "models/sinr/model.hpp"

namespace cfcore {

// What a pass was made with, and what it tells of the next.
struct Sinr::Powers : Duals {
  Array weights, uplink;
  Array downlink;  // empty while there is no guess
  // Only where the targets were met:
  MMatrix system;
  Matrix terms_by_user;
  Numbers mixing;
};

// What one run of the kernel found.
struct Sinr::Findings {
  // The worst relative shortfall of an SINR, as `delivered` has it.
  double worst_shortfall(const Array& downlink) const {
    return std::max(0.0, 1 - 1 / delivered.downlink_shortfall(downlink).maxCoeff());
  }

  SinrSums sums;
  Links links;
  Links delivered;  // measured on the precoder, if it was written; otherwise the same
  Matrix slope_terms;
  double error;  // relative, in the MSE matrices and gains
};

}  // namespace cfcore
