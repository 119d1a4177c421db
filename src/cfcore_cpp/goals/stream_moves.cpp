#include "goals/stream_moves.hpp"

#include <algorithm>
#include <cmath>

namespace cfcore {
namespace {

constexpr Index nobody = StreamMove::nobody;
// A move is worth a trial unless it seems to lose this share of what the leaving stream gives. Among many
// bundles some move always passes that, so there the share is halved.
constexpr double hopeless_share = 0.6;
// A correlation cannot pass 1. Where it seems to, the interference is of a kind that no direction avoids.
constexpr double highest_correlation = 0.99, implausible_correlation = 1.3;

// One bundle in the uplink, whose powers q are the prices of interference. With A the covariance of all that
// the antennas receive there and B = H A^-1 H^H, stream k has the mean squared error 1 - q_k B_kk, and a move
// changes B by terms of rank 1. The links give only the magnitudes in B, so products of phases are left out.
class UplinkBundle {
 public:
  UplinkBundle(const StreamLinks& links, Index streams)
      : links_(links),
        streams_(streams),
        sinr_(streams),
        disturbance_(streams),
        uplink_(streams),
        own_(streams) {}

  void read(Index bundle, const double* powers, const Array& weights) {
    powers_ = powers;
    weights_ = weights.data();
    gains_ = &links_.gain(0, bundle);
    coupling_ = &links_.coupling(0, bundle);
    leakage_ = links_.leakage.values.empty() ? nullptr : &links_.leakage(0, bundle);
    std::copy_n(&links_.price(0, bundle), streams_, own_.data());
    for (Index k = 0; k < streams_; ++k) {
      disturbance_[k] = 1 + dot(coupling_ + k * streams_, powers, streams_);
      sinr_[k] = gains_[k] * powers[k] / disturbance_[k];
      uplink_[k] = weights[k] * sinr_[k] / (disturbance_[k] * (1 + sinr_[k]));
      for (Index j = 0; j < streams_; ++j) own_[j] += uplink_[k] * coupling_[k * streams_ + j];
    }
    for (Index j = 0; j < streams_; ++j) own_[j] = gains_[j] > 0 ? gains_[j] / (own_[j] * (1 + sinr_[j])) : 0;
  }

  bool is_on(Index j) const { return powers_[j] > 0 && own_[j] > 0; }
  bool can_join(Index i) const { return powers_[i] == 0 && own_[i] > 0 && weights_[i] > 0; }
  // What stream j gives, beyond the cost of its power.
  double worth(Index j) const { return weights_[j] * std::log1p(sinr_[j]) - uplink_[j]; }

  // What the others gain if j leaves.
  double relief(Index j) const {
    double sum = 0;
    for (Index k = 0; k < streams_; ++k) {
      if (k == j || !is_on(k)) continue;
      const double share = fall(k, j);
      sum += weights_[k] * (share < 0.05 ? share : -std::log1p(-share));
    }
    return sum;
  }

  // What i gives if it joins once j has left, and then what it takes from the others.
  double joining_worth(Index i, Index j) const {
    const double snr = weights_[i] * own_without(i, j);
    return snr > 1 ? weights_[i] * (std::log(snr) - 1 + 1 / snr) : 0;
  }
  double harm(Index i, Index j) const {
    const double own = own_without(i, j), uplink = weights_[i] - 1 / own;
    double sum = 0;
    for (Index k = 0; k < streams_; ++k) {
      if (k == j || !is_on(k)) continue;
      const double shared = cross(i, k) + (j == nobody ? 0 : lift(j) * lift(j) * cross(k, j) * cross(i, j));
      const double error = (j == nobody ? 1 : 1 - fall(k, j)) / (1 + sinr_[k]);
      sum += weights_[k] *
             std::log(std::min(1 / error, 1 + uplink_[k] * uplink * shared / ((1 + uplink * own) * error)));
    }
    return sum;
  }

 private:
  double leakage(Index k, Index j) const { return leakage_ ? leakage_[k * streams_ + j] : 0; }
  // |B_kj|^2, for a stream j that is on.
  double cross(Index k, Index j) const {
    return own_[j] * own_[j] * std::max(coupling_[k * streams_ + j] - leakage(k, j), 0.0) / gains_[j];
  }
  // Without j, B gains this times its column times its row.
  double lift(Index j) const { return uplink_[j] * (1 + sinr_[j]); }
  double own_without(Index i, Index j) const { return own_[i] + (j == nobody ? 0 : lift(j) * cross(i, j)); }

  // The share by which k's error falls if j leaves.
  double fall(Index k, Index j) const {
    const double correlation = lift(k) * lift(j) * cross(k, j);
    const double per_coupling = powers_[j] / disturbance_[k] * sinr_[k] / (1 + sinr_[k]);
    if (correlation > implausible_correlation) return per_coupling * coupling_[k * streams_ + j];
    return std::min(correlation + per_coupling * leakage(k, j), highest_correlation);
  }

  const StreamLinks& links_;
  Index streams_;
  const double *powers_ = nullptr, *weights_ = nullptr, *gains_ = nullptr, *coupling_ = nullptr,
               *leakage_ = nullptr;
  Array sinr_, disturbance_, uplink_;
  Array own_;  // B_jj
};

}  // namespace

Vector<Vector<StreamMove>> promising_moves(RateModel& model, const RateGoal& goal, RatePoint& at) {
  const StreamLayout& layout = model.layout();
  const StreamLinks links = model.links(at);
  const Matrix powers = model.powers(at);
  const Array weights = pick(at.user_weights, layout.user_of_stream);
  const Index streams = layout.streams();
  UplinkBundle bundle(links, streams);
  Vector<Vector<StreamMove>> moves(layout.bundles());
  for (Index b = 0; b < layout.bundles(); ++b) {
    bundle.read(b, &powers(0, b), weights);
    const auto add_joining = [&](Index j, double gain, double least) {
      for (Index i = 0; i < streams; ++i) {
        const double given = bundle.can_join(i) ? bundle.joining_worth(i, j) : 0;
        if (given == 0 || gain + given < least) continue;
        if (const double net = gain + given - bundle.harm(i, j); net > least) moves[b].push_back({j, i, net});
      }
    };
    for (Index j = 0; j < streams; ++j) {
      if (!bundle.is_on(j) || (goal.has_floors() && goal.floors[layout.user_of_stream[j]] > 0)) continue;
      const double worth = bundle.worth(j), gain = bundle.relief(j) - worth,
                   least = -(layout.bundles() > 1 ? hopeless_share / 2 : hopeless_share) * worth;
      if (gain > least) moves[b].push_back({j, nobody, gain});
      add_joining(j, gain, least);
    }
    add_joining(nobody, 0, -infinity);
    std::stable_sort(moves[b].begin(), moves[b].end(),
                     [](const StreamMove& one, const StreamMove& other) { return one.gain > other.gain; });
  }
  return moves;
}

}  // namespace cfcore
