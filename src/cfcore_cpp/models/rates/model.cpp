#include "models/rates/model.hpp"

#include "kernels/native.hpp"
#include "models/units.hpp"

namespace cfcore {
namespace {

constexpr Index couplings_per_rate_chunk = 2048, most_rate_chunks = 16;
constexpr int most_trimming_passes = 20;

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

RateModel::RateModel(const Problem& problem, const Receivers& receivers, const Deployment& deployment,
                     Precoder precoder, int threads, Interrupt& interrupt)
    : layout_(make_layout(problem, receivers)),
      deployment_(deployment),
      channel_(view_channel(problem, all_indices(problem.antennas))),
      watts_scale_(problem.average_power ? 1 : static_cast<double>(problem.subcarriers)),
      threads_(static_cast<int>(std::min<Index>(threads, rate_chunks(layout_))), interrupt),
      context_{channel_, precoder, threads_, interrupt, rate_chunks(layout_)} {
  for (Index q = 0; q < problem.subcarriers; ++q) {
    for (Index row = 0; row < problem.users; ++row)
      channel_.row_scale.push_back(1 / std::sqrt(noise_of(problem, q, row) * watts_scale_));
  }
}

RateKernel& RateModel::kernel(Precision precision) {
  std::unique_ptr<RateKernel>& own = precision == Precision::full ? full_kernel_ : single_kernel_;
  if (!own) own = kernels().rate_kernel(context_, layout_, deployment_, precision);
  return *own;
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
  return (streams > 0).select(streams * std::log1p(layout_.max_sinr), 0);
}

void RateModel::start(RatePoint& at, const Number* earlier, Precision precision) {
  at.streams = kernel(precision).start(at.weights.data(), earlier, watts_scale_);
}

void RateModel::to_double(RatePoint& at) {
  if (!at.is_single()) return;
  single_kernel_.reset();  // so that the other can have its memory
  at.streams = kernel(Precision::full).from_single(at.streams);
}

void RateModel::scale_powers(RatePoint& at, const Array& by_user) {
  kernel(at).scale_powers(at.streams, by_user.data());
}

void RateModel::scale_powers(RatePoint& at, double factor) {
  scale_powers(at, Array(Array::Constant(layout_.users(), factor)));
}

void RateModel::update_receivers(RatePoint& at) {
  rates_ = to_array(kernel(at).receive(at.streams, at.weights.data()));
}

double RateModel::note(const RateKernel::Step& step) {
  rates_ = to_array(step.rates);
  return step.change;
}

double RateModel::step_directions(RatePoint& at, bool has_momentum, double largest_share) {
  return note(kernel(at).step_directions(at.streams, {at.weights.data(), at.user_weights.data()},
                                         has_momentum, largest_share));
}

Array RateModel::plan_powers(RatePoint& at, const PowerReach& reach) {
  return to_array(kernel(at).plan_powers(at.streams, at.user_weights.data(), reach));
}

Response RateModel::response(RatePoint& at, const Array& factors, bool with_rates) {
  const Array sums = to_array(kernel(at).response(at.streams, factors.data(), with_rates));
  const auto part = [&](Index number) { return sums.segment(number * layout_.users(), layout_.users()); };
  return {rates_ + part(0), part(1), part(2), part(3)};
}

double RateModel::step_powers(RatePoint& at, const Array& factors, double share) {
  at.user_weights *= factors;
  return note(kernel(at).step_powers(at.streams, at.user_weights.data(), factors.data(), share));
}

void RateModel::step_knees(RatePoint& at, double share) {
  if (has_knees()) kernel(at).step_knees(at.streams, share);
}

double RateModel::knee_slack(RatePoint& at) {
  return has_knees() ? kernel(at).knee_slack(at.streams, at.user_weights.data()) : 0;
}

// The receivers that follow a trimming raise the SINRs again.
bool RateModel::trim_powers(RatePoint& at) {
  int passes = 0;
  for (; has_knees() && passes < most_trimming_passes && kernel(at).trim_powers(at.streams); ++passes)
    update_receivers(at);
  return passes > 0;
}

Array RateModel::scaled_rates(RatePoint& at, double factor) {
  return factor == 1 ? rates_ : to_array(kernel(at).scaled_rates(at.streams, factor));
}

Array RateModel::mean_gains(RatePoint& at) {
  const Array streams = mean_streams();
  return (streams > 0).select(to_array(kernel(at).gains(at.streams)) / streams, 0);
}

Matrix RateModel::antenna_power(RatePoint& at) { return to_matrix(kernel(at).antenna_power(at.streams)); }

void RateModel::write(RatePoint& at) { kernel(at).write(at.streams, 1 / std::sqrt(watts_scale_)); }

}  // namespace cfcore
