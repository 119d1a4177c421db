// The hardening bound for directions that are given, so that only their powers are left to choose.
//
// A component has a power of its own. It is a user's whole direction, or under local processing one AP's
// share of it. With a_j the amplitudes of user j's components, and the noise of every user at 1,
//
//   SINR_k = (m_kk^T a_k)^2 / (sum_{j != k} |m_kj^T a_j|^2 + sum_j v_kj^T a_j^2 + 1),
//
// where m_kj and v_kj are the means and variances of what user k hears over those components. They fade
// independently. See "Baselines" in docs/how-it-works/solver.md.
#pragma once

#include <cstdint>

#include "models/model.hpp"

namespace cfcore {

// The components of each user are adjacent. All arrays are row-major.
struct FixedDirections {
  const std::int64_t* first_component;  // for each user, and then the number of components
  const std::int64_t* antennas;         // (components, 2): where a component's antennas begin and end
  const Number* mean;                   // (components, users), at an amplitude of 1, like the next two
  const double* variance;               // (components, users)
  const double* antenna_power;          // (users, antennas)
};

class FixedDirectionsModel final : public Model {
 public:
  // The problem has no channel. It gives the numbers of users and antennas.
  FixedDirectionsModel(const Problem& problem, const FixedDirections& directions, Interrupt& interrupt);

  Beams beams(const Uplink& uplink, Precision precision) override;
  Array lone_uplink_powers(const Array& weights) const override;
  // For each component. They give the users the SINRs of `uplink`, on its beams.
  Array amplitudes(const Uplink& uplink);

  bool can_serve(const Indices&) const override { return true; }
  Array user_costs(const Point&) override { return {}; }
  bool offers_single() const override { return false; }

 private:
  // Of one user's components, with a row for each.
  struct Stream {
    Index first_component;
    Array gain;   // their own mean, which is real
    Matrix mean;  // a column for each user's real part, and then for each imaginary one. Their own are zero.
    Matrix variance;  // a column for each user
  };

  // No goal that meets targets uses this model.
  Point evaluate_unpriced(const Array&, const Pass&) override { return {}; }
  Array uplink_noise(Index user, const Array& weights) const;
  Array best_combination(Index user, const Uplink& uplink) const;

  const FixedDirections& directions_;
  Vector<Stream> streams_;
};

}  // namespace cfcore
