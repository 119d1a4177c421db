// Seeks uplink powers whose directions can meet the targets, or the proof that there are none.
//
// Each step finds the least back-off b with uplink SINR_k >= target_k / b, at a larger total power, where
// noise counts for less. Once every user falls short, no precoder has a trace below that total. The "horizon"
// is the total at which noise no longer matters, or rounding would spoil the proof.
// See "Proofs that no precoder exists" in docs/how-it-works/certificates.md.
#pragma once

#include <optional>

#include "models/point.hpp"
#include "models/sinr/links.hpp"

namespace cfcore {

class ReachSearch {
  static constexpr double fastest = 1e4;  // growth of the total in one step; the error may grow as much
  static constexpr double largest_error = 1e-5;    // leaves the proof sharp to 0.001 dB
  static constexpr double narrow_bracket = 1.01;   // 0.04 dB
  static constexpr double settled_share = 1.0005;  // a back-off that falls by less has settled
  static constexpr double margin_db = 0.1;         // on the very edge, the power has no bound
  static constexpr double descent = 1e-3;          // of the total, in a retreat
  static constexpr int most_retreats = 6, most_steps_at_horizon = 25;

 public:
  // From a pass whose directions cannot meet the targets, the factors for the next uplink powers.
  Array step(const Links& links, const Array& noise, double error);
  // After a step whose pass had too large an error, prepares the uplink powers that it came from for another
  // try. From then on the total only falls. False if it is too late for that.
  bool retreat(Array& uplink);

  // After a step: the targets over what its directions can give everyone, and whether to go on.
  double backoff() const { return backoff_; }
  bool is_over() const { return refutation_ || steps_at_horizon_ > most_steps_at_horizon; }
  const std::optional<Refutation>& refutation() const { return refutation_; }

 private:
  double ceiling_ = 1e24;  // 240 dB above the first total
  double growth_ = 2, grown_ = 1, backoff_ = infinity, least_backoff_ = infinity;
  int steps_at_horizon_ = 0, retreats_ = 0;
  std::optional<Refutation> refutation_;
};

}  // namespace cfcore
