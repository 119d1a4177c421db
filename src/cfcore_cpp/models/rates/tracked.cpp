#include "models/rates/tracked.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"
#include "linalg/dense.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

constexpr Index couplings_per_rate_chunk = 2048, most_rate_chunks = 16;
constexpr Index gain_samples = 16;  // subcarriers

Index rate_chunks(const StreamLayout& layout) {
  const Index couplings = layout.first_subcarrier.back() * layout.streams() * layout.streams();
  return std::clamp<Index>(couplings / couplings_per_rate_chunk, 1,
                           std::min(layout.bundles(), most_rate_chunks));
}

}  // namespace

StreamLayout make_layout(const Problem& problem, const Receivers& receivers) {
  StreamLayout layout{{0}, {0}, {0}, {}, {}, receivers.max_sinr};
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

TrackedRates::TrackedRates(const Problem& problem, const Receivers& receivers, const Deployment& deployment,
                           Precoder precoder, int threads, Interrupt& interrupt)
    : RateModel(make_layout(problem, receivers), problem.antennas),
      deployment_(deployment),
      channel_(view_channel(problem, all_indices(problem.antennas))),
      watts_scale_(problem.average_power ? 1 : static_cast<double>(problem.subcarriers)),
      threads_(static_cast<int>(std::min<Index>(threads, rate_chunks(layout()))), interrupt),
      context_{channel_, precoder, threads_, interrupt, rate_chunks(layout())} {
  for (Index q = 0; q < problem.subcarriers; ++q) {
    for (Index row = 0; row < problem.users; ++row)
      channel_.row_scale.push_back(1 / std::sqrt(noise_of(problem, q, row) * watts_scale_));
  }
}

RateKernel& TrackedRates::kernel_in(Precision precision) {
  std::unique_ptr<RateKernel>& own = precision == Precision::full ? full_kernel_ : single_kernel_;
  if (!own) own = kernels().rate_kernel(context_, layout(), deployment_, precision);
  return *own;
}

bool TrackedRates::start(RatePoint& at, const RateStart& from, double /*trace*/) {
  at.streams = kernel_in(at.precision).start(at.weights.data(), from.precoder, watts_scale_);
  return from.precoder;
}

void TrackedRates::to_double(RatePoint& at) {
  if (!at.is_single()) return;
  single_kernel_.reset();  // so that the other can have its memory
  at.precision = Precision::full;
  at.streams = kernel_in(at.precision).from_single(at.streams);
}

void TrackedRates::update_receivers(RatePoint& at) {
  note({kernel_in(at.precision).update_receivers(at.streams, at.weights.data()), 0});
}

double TrackedRates::step_directions(RatePoint& at, const DirectionPace& pace) {
  return note(
      kernel_in(at.precision).step_directions(at.streams, {at.weights.data(), at.user_weights.data()}, pace));
}

Matrix TrackedRates::antenna_power(RatePoint& at) {
  return to_matrix(kernel_in(at.precision).antenna_power(at.streams));
}

Array TrackedRates::lone_gains(const Array& weights) {
  if (antenna_gains_.size() == 0) sample_antenna_gains();
  return times(antenna_gains_, weights);
}

// From the first subcarrier of a few bundles for each user.
void TrackedRates::sample_antenna_gains() {
  const StreamLayout& own = layout();
  antenna_gains_ = Matrix::Zero(own.users(), channel_.antennas);
  for (Index user = 0; user < own.users(); ++user) {
    const Indices served = indices_where(own.bundles(), [&](Index b) { return own.is_served(b, user); });
    const Index samples = std::min(length(served), gain_samples);
    for (Index i = 0; i < samples; ++i) {
      const Index q = own.first_subcarrier[served[i * length(served) / samples]];
      for (Index row = own.first_row[user]; row < own.first_row[user + 1]; ++row) {
        for (Index n = 0; n < channel_.antennas; ++n) {
          if (deployment_.may_serve(row, n))
            antenna_gains_(user, n) +=
                std::norm(channel_.at(q, row, n) * channel_.scale(q, row)) / static_cast<double>(samples);
        }
      }
    }
  }
}

void TrackedRates::write(RatePoint& at) {
  kernel_in(at.precision).write(at.streams, 1 / std::sqrt(watts_scale_));
}

}  // namespace cfcore
