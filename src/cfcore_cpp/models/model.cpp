#include "models/model.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/dense.hpp"

namespace cfcore {
namespace {

// In flops: moving one entry of the channel, the bookkeeping of any pass, and a thread's least task.
constexpr double flops_per_entry = 40, flops_per_pass = 2e5, flops_per_chunk = 1e6;
constexpr double most_chunks = 64;

double zero_forcing_flops(const Channel& channel) {
  return static_cast<double>(channel.schedule.links * channel.columns) *
         (12 * static_cast<double>(channel.schedule.most_users) + flops_per_entry);
}

Index chunk_count(double flops, const Channel& channel) {
  const double worthwhile = std::clamp(flops / flops_per_chunk, 1.0, most_chunks);
  return std::min(Index{1} << std::ilogb(worthwhile), channel.subcarriers);
}

}  // namespace

Model::Model(Units units, double effort, Precoder precoder, int threads, Interrupt& interrupt)
    : units_(std::move(units)),
      precoder_(precoder),
      interrupt_(interrupt),
      pass_flops_(effort * zero_forcing_flops(units_.channel)),
      chunks_(chunk_count(pass_flops_, units_.channel)),
      threads_(static_cast<int>(std::min<Index>(threads, chunks_)), interrupt) {}

Point Model::evaluate(const Array& weights, const Pass& pass) {
  Point point;
  if (units_.priced) {
    Pass own = pass;
    if (pass.duals.on_pass)
      own.duals.on_pass = [&](const Point& interim) {
        pass.duals.on_pass(with_prices(interim, weights, {}));
      };
    point = with_prices(evaluate_unpriced(unpriced(weights), own), weights, pass.outputs.hessian_antennas);
  } else {
    point = evaluate_unpriced(weights, pass);
  }
  if (!std::isnormal(point.slopes.sum()) || !std::isfinite(point.hessian.trace()))
    point.quality.error = infinity;
  return point;
}

Point Model::with_prices(Point point, const Array& weights, const Indices& hessian_antennas) const {
  const Array& price = units_.price;
  point.weights = weights;
  point.slopes /= price;
  for (Index n = 0; n < point.slope_terms.cols(); ++n) point.slope_terms.col(n) /= price[n] * price[n];
  point.hessian = scaled(std::move(point.hessian), pick(price, hessian_antennas).square().inverse());
  return point;
}

Beams Model::beams(const Uplink& uplink, Precision precision) {
  Pass pass = exact_pass(all_indices(antennas()));
  pass.accuracy.precision = precision;
  Beams beams{{0}, Matrix::Zero(1, 1), Array::Ones(1),
              {},  infinity,           evaluate_unpriced(uplink.weights / uplink.weights.maxCoeff(), pass)};
  beams.power = (beams.point.amplitudes() * units_.amplitude_unit()).square();
  if (std::isnormal(beams.power.sum())) beams.error = beams.point.quality.error;
  return beams;
}

Sample Model::sample_of(std::optional<Index> subcarriers, Index number) const {
  const Index stride =
      subcarriers && units_.channel.schedule.full ? units_.channel.subcarriers / *subcarriers : 1;
  return stride > 1 ? Sample{stride, number % stride} : Sample{};
}

double Model::hessian_effort(Index antennas, bool) const {
  const auto size = static_cast<double>(antennas);
  const auto rows = static_cast<double>(units_.channel.schedule.links);
  return size * size * (8 * rows + 4 * size) / (pass_flops_ + flops_per_pass);
}

}  // namespace cfcore
