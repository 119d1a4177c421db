#include "models/sinr/reach_search.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {

Array ReachSearch::step(const Links& links, const Array& noise, double error) {
  const double total = links.normalised_uplink.sum();
  growth_ = std::min(growth_ * growth_, fastest);
  double growth = std::min({growth_, ceiling_ / grown_, largest_error / error});
  const bool at_horizon = growth < 2;
  if (at_horizon) growth = std::min(1.0, 10 * largest_error / error);
  grown_ *= growth;
  steps_at_horizon_ += at_horizon;
  Perron balanced = links.balance(noise, growth * total);
  const bool settled = settled_share * balanced.root > backoff_;
  backoff_ = balanced.root;
  // After a retreat the total is lower, and an earlier step may have needed far less back-off.
  if (backoff_ > 1 && error < largest_error) least_backoff_ = std::min(least_backoff_, backoff_);

  const double least = pick(links.uplink_shortfall(), positive_entries(links.demands.samples)).minCoeff();
  // A user whose own fading limits them may never close the bracket, but then the back-off stops falling.
  const bool bracketed =
      backoff_ < narrow_bracket * least || settled || steps_at_horizon_ > most_steps_at_horizon;
  if (at_horizon && least > 1 + 10 * error && bracketed)
    refutation_ = {10 * std::log10(std::min(backoff_, least_backoff_)) + margin_db, total};
  return std::move(balanced.vector);
}

bool ReachSearch::retreat(Array& uplink) {
  // Balancing may take the others' powers so low that they no longer hide one user's singular covariance.
  // The total then has to come down too.
  if (uplink.size() == 0 || retreats_ == most_retreats) return false;
  uplink *= retreats_++ > 0 ? descent : 1;
  ceiling_ = 0;
  return true;
}

}  // namespace cfcore
