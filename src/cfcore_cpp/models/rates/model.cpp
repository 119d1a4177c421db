#include "models/rates/model.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"
#include "models/sinr/hessian.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

// A stream without power keeps a trace of a price, which its direction needs and others do not notice.
constexpr double least_priced_sinr = 1e-9, least_cap_share = 1e-12;
// A bundle's momentum grows with its streak as n / (n + 3), as in Nesterov's method.
constexpr double most_momentum = 0.9, momentum_delay = 3;
// A bundle whose directions fail without momentum takes a smaller share of their steps, which then recovers.
constexpr double least_step_share = 0.05, step_share_recovery = 1.1;
constexpr int most_halvings = 8;  // of a step of the powers
// The shares at max_sinr are multipliers. They move by 1 for this relative distance from it.
constexpr double cap_width = 0.3;
constexpr int cap_bisections = 14;
constexpr Index entries_per_chunk = 2048, most_rate_chunks = 16;  // of the coupling, for a thread's task

Index rate_chunks(const StreamLayout& layout) {
  const Index entries = layout.first_subcarrier.back() * layout.streams() * layout.streams();
  return std::clamp<Index>(entries / entries_per_chunk, 1, std::min(layout.bundles(), most_rate_chunks));
}

}  // namespace

StreamLayout make_layout(const Problem& problem, const Receivers& receivers) {
  StreamLayout layout{{0}, {0}, {0}, {}, {}};
  for (Index user = 0; layout.first_row.back() < problem.users; ++user) {
    const Index rows = receivers.antennas.empty() ? 1 : receivers.antennas[user];
    const Index streams =
        std::min(receivers.streams.empty() ? rows : receivers.streams[user], problem.antennas);
    layout.first_row.push_back(layout.first_row.back() + rows);
    layout.first_stream.push_back(layout.first_stream.back() + streams);
    layout.user_of_stream.insert(layout.user_of_stream.end(), streams, user);
  }
  for (Index bundle = 0; layout.first_subcarrier.back() < problem.subcarriers; ++bundle) {
    const Index first = layout.first_subcarrier.back();
    for (Index user = 0; user < layout.users(); ++user)
      layout.served.push_back(is_served(problem, first, layout.first_row[user]));
    layout.first_subcarrier.push_back(first + (receivers.bundles.empty() ? 1 : receivers.bundles[bundle]));
  }
  return layout;
}

// One bundle's streams, on directions and receivers that stay as they are. Its subcarriers count from zero.
class RateModel::Bundle {
 public:
  Bundle(const RateModel& model, const RatePoint& at, Index bundle)
      : number(bundle),
        size(model.layout_.size_of(bundle)),
        streams(model.layout_.streams()),
        first_entry(model.layout_.first_subcarrier[bundle] * streams),
        share(static_cast<double>(size) / static_cast<double>(model.channel_.subcarriers)),
        powers(&at.powers[bundle * streams]),
        prices(&model.gains_.price[bundle * streams]),
        gains_(&model.gains_.gain[first_entry]),
        coupling_(&model.gains_.coupling[first_entry * streams]),
        users_(model.layout_.user_of_stream.data()),
        at_(at) {}

  Index user(Index j) const { return users_[j]; }
  Index entry(Index q, Index j) const { return first_entry + q * streams + j; }
  double gain(Index q, Index j) const { return gains_[q * streams + j]; }
  const double* coupling(Index q, Index j) const { return coupling_ + (q * streams + j) * streams; }
  double cap_share(Index q, Index j) const {
    return at_.cap_shares.size() > 0 ? at_.cap_shares[entry(q, j)] : 1;
  }
  // What a nat on one subcarrier adds to the bundle's term.
  double weight(Index q, Index j) const {
    return at_.user_weights[user(j)] * cap_share(q, j) / static_cast<double>(size);
  }

  double disturbance(Index q, Index j, const double* sent) const {
    const double* const row = coupling(q, j);
    double sum = 1;
    for (Index i = 0; i < streams; ++i) sum += row[i] * sent[i];
    return sum;
  }
  double sinr(Index q, Index j, const double* sent) const {
    return gain(q, j) * sent[j] / disturbance(q, j, sent);
  }

  // The bundle's term of the sum, over its share of the subcarriers.
  double value(const double* sent) const { return weighted_rate(sent) - dot(prices, sent, streams); }
  double weighted_rate(const double* sent) const {
    double sum = 0;
    for (Index j = 0; j < streams; ++j) {
      if (sent[j] == 0) continue;
      for (Index q = 0; q < size; ++q) sum += weight(q, j) * std::log(1 + sinr(q, j, sent));
    }
    return sum;
  }

  // Chooses stream j's shares at the cap, such that the power which they call for at this cost of a watt is
  // also the one that they follow from. That is a step of the method of multipliers.
  void settle_cap_shares(Index j, double cost, double max_sinr, const double* disturbances,
                         double* shares) const {
    const auto share_at = [&](Index q, double power) {
      const double reached = 1 + gain(q, j) * power / disturbances[entry(q, j)];
      return std::clamp(cap_share(q, j) + ((1 + max_sinr) / reached - 1) / cap_width, 0.0, 1.0);
    };
    const auto surplus = [&](double power) {
      double worth = 0;
      for (Index q = 0; q < size; ++q)
        worth += share_at(q, power) * gain(q, j) / (disturbances[entry(q, j)] + gain(q, j) * power);
      return at_.user_weights[user(j)] * worth / static_cast<double>(size) - cost;
    };
    // Below `low` every share is 1, and above `high` every share is 0 or the power cannot pay.
    double low = infinity, high = 0;
    for (Index q = 0; q < size; ++q) {
      if (gain(q, j) == 0) continue;
      const double unit = disturbances[entry(q, j)] / gain(q, j);
      low = std::min(low, unit * ((1 + max_sinr) / (1 + cap_width * (1 - cap_share(q, j))) - 1));
      high = std::max(high, unit * ((1 + max_sinr) / (1 - cap_width * cap_share(q, j)) - 1));
    }
    high = std::min(high, at_.user_weights[user(j)] / cost);
    low = std::max(low, 1e-6 * high);
    if (!(low < high && surplus(low) > 0)) {
      for (Index q = 0; q < size; ++q) shares[entry(q, j)] = share_at(q, 0);
      return;
    }
    for (int step = 0; step < cap_bisections; ++step) {
      const double middle = std::sqrt(low * high);
      (surplus(middle) > 0 ? low : high) = middle;
    }
    const double above = surplus(low), mix = above / (above - std::min(surplus(high), 0.0));
    for (Index q = 0; q < size; ++q)
      shares[entry(q, j)] = std::max((1 - mix) * share_at(q, low) + mix * share_at(q, high), least_cap_share);
  }

  const Index number, size, streams, first_entry;
  const double share;  // of all subcarriers
  const double *const powers, *const prices;

 private:
  const double *gains_, *coupling_;
  const Index* users_;
  const RatePoint& at_;
};

RateModel::RateModel(const Problem& problem, const Receivers& receivers, const Deployment& deployment,
                     Precoder precoder, int threads, Interrupt& interrupt)
    : layout_(make_layout(problem, receivers)),
      channel_(view_channel(problem, all_indices(problem.antennas))),
      max_sinr_(receivers.max_sinr),
      watts_scale_(problem.average_power ? 1 : static_cast<double>(problem.subcarriers)),
      chunks_(rate_chunks(layout_)),
      threads_(static_cast<int>(std::min<Index>(threads, chunks_)), interrupt) {
  for (Index q = 0; q < problem.subcarriers; ++q) {
    for (Index row = 0; row < problem.users; ++row)
      channel_.row_scale.push_back(1 / std::sqrt(noise_of(problem, q, row) * watts_scale_));
  }
  const Index entries = problem.subcarriers * layout_.streams(),
              powers = layout_.bundles() * layout_.streams();
  gains_ = {Vector<double>(entries), Vector<double>(entries * layout_.streams()), Vector<double>(powers),
            Vector<double>(powers)};
  step_ = {gains_.gain, gains_.gain, Vector<double>(layout_.bundles()), Vector<double>(layout_.bundles())};
  values_ = streaks_ = Array::Zero(layout_.bundles());
  offsets_ = slopes_ = Array::Zero(powers);
  disturbance_ = Array::Zero(entries);
  kernel_ = kernels().rate_kernel({channel_, precoder, threads_, interrupt, chunks_}, layout_, deployment);
}

// Calls body(bundle, sums, scratch) for each bundle, and adds up the `count` sums in an order that does not
// depend on the threads. The scratch space has an entry for each stream, twice.
template <class Body>
Array RateModel::sum_over_bundles(const RatePoint& at, Index count, Body body) {
  const Index bundles = layout_.bundles();
  Matrix sums(count, chunks_);
  threads_.run(chunks_, [&](Index chunk, int) {
    Array own = Array::Zero(count), scratch(2 * layout_.streams());
    for (Index b = bundles * chunk / chunks_; b < bundles * (chunk + 1) / chunks_; ++b)
      body(Bundle(*this, at, b), own.data(), scratch.data());
    sums.col(chunk) = own.matrix();
  });
  return sums.rowwise().sum().array();
}

Array RateModel::mean_streams() const {
  Array streams = Array::Zero(layout_.users());
  for (Index b = 0; b < layout_.bundles(); ++b) {
    for (const Index user : layout_.user_of_stream)
      streams[user] += layout_.is_served(b, user) ? static_cast<double>(layout_.size_of(b)) : 0;
  }
  return streams / static_cast<double>(channel_.subcarriers);
}

Array RateModel::highest_rates() const {
  const Array streams = mean_streams();
  return (streams > 0).select(streams * std::log1p(max_sinr_), 0);
}

Array RateModel::mean_gains() const {
  Array sums = Array::Zero(layout_.users());
  for (Index entry = 0; entry < length(gains_.gain); ++entry)
    sums[layout_.user_of_stream[entry % layout_.streams()]] += gains_.gain[entry];
  const Array streams = mean_streams();
  return (streams > 0).select(sums / streams / static_cast<double>(channel_.subcarriers), 0);
}

void RateModel::start(RatePoint& at, const Number* earlier) {
  at.powers.resize(offsets_.size());
  for (Index i = 0; i < at.powers.size(); ++i)
    at.powers[i] = layout_.is_served(i / layout_.streams(), layout_.user_of_stream[i % layout_.streams()]);
  at.directions = kernel_->start(at.weights.data(), earlier, at.powers.data());
  if (earlier) at.powers *= watts_scale_;
  if (max_sinr_ < infinity) at.cap_shares = Array::Ones(disturbance_.size());
}

void RateModel::receive(RatePoint& at) {
  kernel_->run(at.weights.data(), at.powers.data(), nullptr, at.directions, gains_);
  std::fill(step_.share.begin(), step_.share.end(), 1.0);
  streaks_.setZero();
}

// The price of interference to a stream is the derivative of its weighted rate, weight SINR / (signal + I).
double RateModel::step_directions(RatePoint& at, bool has_momentum) {
  sum_over_bundles(at, 0, [&](const Bundle& bundle, double*, double*) {
    for (Index q = 0; q < bundle.size; ++q) {
      for (Index j = 0; j < bundle.streams; ++j) {
        const double disturbance = bundle.disturbance(q, j, bundle.powers),
                     signal = bundle.gain(q, j) * bundle.powers[j];
        const double per_watt = bundle.weight(q, j) / (disturbance + signal);
        const double root_price = std::sqrt(per_watt * std::max(signal / disturbance, least_priced_sinr));
        step_.root_price[bundle.entry(q, j)] = root_price;
        step_.pull[bundle.entry(q, j)] = bundle.size == 1 ? 1
                                         : root_price > 0
                                             ? per_watt * std::sqrt(bundle.gain(q, j)) / root_price
                                             : 0;
      }
    }
    const double streak = has_momentum ? streaks_[bundle.number] : 0;
    step_.momentum[bundle.number] = std::min(most_momentum, streak / (streak + momentum_delay));
    values_[bundle.number] = bundle.weighted_rate(bundle.powers);
  });
  kernel_->run(at.weights.data(), at.powers.data(), &step_, at.directions, gains_);
  return sum_over_bundles(at, 1, [&](const Bundle& bundle, double* changed, double*) {
    const Index b = bundle.number;
    const double before =
        values_[b] - dot(&gains_.last_price[b * bundle.streams], bundle.powers, bundle.streams);
    const double change = bundle.value(bundle.powers) - before;
    const bool has_fallen = change < -1e-9 * std::abs(values_[b]);
    double& share = step_.share[b];
    share = has_fallen && step_.momentum[b] == 0 ? std::max(share / 2, least_step_share)
                                                 : std::min(share * step_share_recovery, 1.0);
    streaks_[b] = has_fallen || !has_momentum ? 0 : streaks_[b] + 1;
    *changed += bundle.share * std::abs(change);
  })[0];
}

// A watt of stream j costs its price and the interference that it causes. Its best power makes that equal to
// the rate that a watt gains, sum_q weight gain / (I + gain p). One over this is linear in p for a single
// subcarrier, which gives water-filling, and nearly so for a bundle.
Array RateModel::plan_powers(RatePoint& at) {
  sum_over_bundles(at, 0, [&](const Bundle& bundle, double*, double* costs) {
    std::copy_n(bundle.prices, bundle.streams, costs);
    for (Index q = 0; q < bundle.size; ++q) {
      for (Index j = 0; j < bundle.streams; ++j) {
        const double disturbance = disturbance_[bundle.entry(q, j)] = bundle.disturbance(q, j, bundle.powers);
        const double signal = bundle.gain(q, j) * bundle.powers[j], *const caused = bundle.coupling(q, j);
        const double price = bundle.weight(q, j) * signal / (disturbance * (disturbance + signal));
        for (Index i = 0; i < bundle.streams; ++i) costs[i] += price * caused[i];
      }
    }
    for (Index j = 0; j < bundle.streams; ++j) {
      if (at.cap_shares.size() > 0 && costs[j] > 0)
        bundle.settle_cap_shares(j, costs[j], max_sinr_, disturbance_.data(), at.cap_shares.data());
      double worth = 0, fall = 0;
      for (Index q = 0; q < bundle.size; ++q) {
        const double marginal =
            bundle.gain(q, j) / (disturbance_[bundle.entry(q, j)] + bundle.gain(q, j) * bundle.powers[j]);
        worth += bundle.weight(q, j) * marginal;
        fall += bundle.weight(q, j) * marginal * marginal;
      }
      const Index i = bundle.number * bundle.streams + j;
      const bool is_heard = fall > 0 && costs[j] > 0;
      offsets_[i] = is_heard ? bundle.powers[j] - worth / fall : 0;
      slopes_[i] = is_heard ? worth / fall * (worth / costs[j]) : 0;
    }
  });
  Array least = Array::Constant(layout_.users(), infinity);
  for (Index i = 0; i < slopes_.size(); ++i) {
    double& own = least[layout_.user_of_stream[i % layout_.streams()]];
    if (slopes_[i] > 0) own = std::min(own, -offsets_[i] / slopes_[i]);
  }
  return least;
}

Response RateModel::response(const RatePoint& at, const Array& factors, bool with_rates) {
  const Index users = layout_.users();
  const Array sums = sum_over_bundles(at, 4 * users, [&](const Bundle& bundle, double* own, double*) {
    for (Index j = 0; j < bundle.streams; ++j) {
      const Index user = bundle.user(j), i = bundle.number * bundle.streams + j;
      const double rise = slopes_[i] * factors[user], power = std::max(offsets_[i] + rise, 0.0);
      const double slope = power > 0 ? rise : 0;
      own[user] += bundle.share * bundle.prices[j] * power;
      own[users + user] += bundle.share * bundle.prices[j] * slope;
      for (Index q = 0; q < bundle.size && with_rates && power + bundle.powers[j] > 0; ++q) {
        const double ratio = bundle.gain(q, j) / disturbance_[bundle.entry(q, j)],
                     share = bundle.cap_share(q, j);
        double rate = share * std::log1p(ratio * power);
        if (at.cap_shares.size() > 0) {  // the change counts by its share, from the rate at hand
          const double present = ratio * bundle.powers[j];
          rate += std::log1p(std::min(present, max_sinr_)) - share * std::log1p(present);
        }
        own[2 * users + user] += rate;
        own[3 * users + user] += share * ratio / (1 + ratio * power) * slope;
      }
    }
  });
  const auto subcarriers = static_cast<double>(channel_.subcarriers);
  return {sums.segment(2 * users, users) / subcarriers, sums.head(users), sums.tail(users) / subcarriers,
          sums.segment(users, users)};
}

// All streams move at once, which can overshoot where interference dominates. So each bundle halves its step
// until its term does not fall.
double RateModel::step_powers(RatePoint& at, const Array& factors, double share) {
  at.user_weights *= factors;
  if (share == 0) return 0;
  return sum_over_bundles(at, 1, [&](const Bundle& bundle, double* changed, double* scratch) {
    const Index first = bundle.number * bundle.streams;
    double *const wanted = scratch, *const trial = scratch + bundle.streams;
    for (Index j = 0; j < bundle.streams; ++j)
      wanted[j] = std::max(offsets_[first + j] + slopes_[first + j] * factors[bundle.user(j)], 0.0);
    const double before = bundle.value(bundle.powers);
    double own = share;
    for (int halving = 0; halving < most_halvings; ++halving, own /= 2) {
      for (Index j = 0; j < bundle.streams; ++j) {
        trial[j] = bundle.powers[j] + own * (wanted[j] - bundle.powers[j]);
        // A share of a step never reaches zero, so a stream goes there once it carries next to nothing.
        if (wanted[j] == 0 && trial[j] * bundle.prices[j] < 1e-6 * std::abs(before)) trial[j] = 0;
      }
      const double change = bundle.value(trial) - before;
      if (change < -1e-12 * std::abs(before)) continue;
      std::copy_n(trial, bundle.streams, &at.powers[first]);
      *changed += bundle.share * std::abs(change);
      return;
    }
  })[0];
}

Array RateModel::rates(const RatePoint& at, double power_factor) {
  const Array sums =
      sum_over_bundles(at, layout_.users(), [&](const Bundle& bundle, double* own, double* sent) {
        for (Index j = 0; j < bundle.streams; ++j) sent[j] = power_factor * bundle.powers[j];
        for (Index j = 0; j < bundle.streams; ++j) {
          for (Index q = 0; q < bundle.size && sent[j] > 0; ++q)
            own[bundle.user(j)] += std::log1p(std::min(bundle.sinr(q, j, sent), max_sinr_));
        }
      });
  return sums / static_cast<double>(channel_.subcarriers);
}

double RateModel::cap_slack(const RatePoint& at) {
  if (at.cap_shares.size() == 0) return 0;
  return sum_over_bundles(
             at, 1,
             [&](const Bundle& bundle, double* slack, double*) {
               for (Index j = 0; j < bundle.streams; ++j) {
                 for (Index q = 0; q < bundle.size && bundle.powers[j] > 0; ++q) {
                   const double above = std::log((1 + bundle.sinr(q, j, bundle.powers)) / (1 + max_sinr_));
                   const double share = bundle.cap_share(q, j);
                   // A single subcarrier has no reason at all to be above the cap, however cheap the power
                   // is.
                   *slack += at.user_weights[bundle.user(j)] * (above < 0          ? (share - 1) * above
                                                                : bundle.size == 1 ? above
                                                                                   : share * above);
                 }
               }
             })[0] /
         static_cast<double>(channel_.subcarriers);
}

Matrix RateModel::antenna_power(const RatePoint& at) {
  return to_matrix(kernel_->antenna_power(at.directions, at.powers.data()));
}

void RateModel::write(const RatePoint& at) {
  kernel_->write(at.directions, at.powers.data(), 1 / std::sqrt(watts_scale_));
}

}  // namespace cfcore
