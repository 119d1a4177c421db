// Zero forcing on channel statistics: T(x) is the large-system value of sum_q tr (h_q diag(x) h_q^H)^-1, as
// in the paper's Theorem 1. See "The equations" in docs/how-it-works/planning.md. The core does not solve
// them itself, but calls a function that Numba has compiled.
#pragma once

#include <cstdint>

#include "models/model.hpp"

namespace cfcore {

struct Statistics {
  // Returns T, or no finite positive number if the weights cannot serve the users. It solves to the relative
  // `accuracy` if rounding allows that, and writes the `error` that is left. The Hessian is that among the
  // `count` antennas that are `chosen`. `arrays` and `shapes` are those of a term.
  using Equations = double(void* const* arrays, const std::int64_t* shapes, const double* weights,
                           double accuracy, const std::int64_t* chosen, std::int64_t count,
                           double* squared_slopes, double* hessian, double* error);

  // T has one term for each set of users who are served together.
  struct Term {
    std::vector<void*> arrays;         // the statistics and the equations' workspace, which only they read
    std::vector<std::int64_t> shapes;  // the rows and columns of each
    const std::int64_t* ranks;         // row-major (users, APs): of each link's covariance
    Index users;
  };

  std::function<Equations> equations;
  std::vector<Term> terms;
  double antennas_per_weight = 1;  // in the mean, where the core takes a whole AP for one antenna
  // Whether these APs give every group of users more usable antennas than it has members.
  std::function<bool(const Indices& aps)> has_enough_antennas;
};

class StatisticsModel final : public Model {
 public:
  // The problem has no channel. It gives the numbers of users and antennas, the APs and the prices.
  StatisticsModel(const Problem& problem, const Statistics& statistics, double tol, Interrupt& interrupt);

  // An AP counts with all of its antennas.
  bool can_serve(const Indices& antennas) const override;
  Array user_costs(const Point&) override { return {}; }
  bool offers_single() const override { return true; }

 private:
  Point evaluate_unpriced(const Array& weights, const Pass& pass) override;
  Point solve_equations(const Array& weights, const Indices& hessian_antennas, double accuracy) const;

  const Statistics& statistics_;
  double exact_accuracy_;
  Indices ap_of_;  // for each antenna
};

}  // namespace cfcore
