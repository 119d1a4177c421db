#include "models/zero_forcing/model.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/native.hpp"
#include "models/low_rank_term.hpp"
#include "models/zero_forcing/exact_residual.hpp"

namespace cfcore {
namespace {

// A rough Hessian pays where an exact one costs many passes, and holds where the entries between APs have
// many more terms to average over than there are antennas. These are the thresholds.
namespace rough_hessian_needs {
constexpr Index subcarriers = 32, links_per_antenna = 4, aps = 3, antennas = 128;
constexpr double effort = 2;
}  // namespace rough_hessian_needs

Reals target_scales(const Problem& problem) {
  const bool varies = std::max(length(problem.target_snr), length(problem.noise_powers)) > problem.users;
  Reals scales;
  scales.reserve((varies ? problem.subcarriers : 1) * problem.users);
  for (Index q = 0; q < (varies ? problem.subcarriers : 1); ++q) {
    for (Index k = 0; k < problem.users; ++k)
      scales.push_back(1 / std::sqrt(of_link(problem.target_snr, problem, q, k)) /
                       std::sqrt(noise_of(problem, q, k)));
  }
  return scales;
}

template <class Stored>
double peak_of(const std::complex<Stored>* row, const Channel& channel, const Indices& read) {
  Stored real = 0, imaginary = 0;
  for (const Index antenna : read) {
    const std::complex<Stored> entry = row[channel.column_of[antenna]];
    real = std::max(real, std::abs(entry.real())), imaginary = std::max(imaginary, std::abs(entry.imag()));
  }
  return std::max(real, imaginary);
}

// The weakest user decides the size of the precoder. One subcarrier is enough to tell it roughly.
double precoder_magnitude(const Channel& channel, const Indices& read) {
  const Band& band = channel.schedule.bands.back();
  const Index subcarrier = channel.schedule.order[band.first];
  double weakest = infinity;
  for (Index slot = 0; slot < band.users; ++slot) {
    const Index user = channel.schedule.users_on(subcarrier)[slot];
    const double peak = channel.precision == Precision::full
                            ? peak_of(channel.row<double>(subcarrier, user), channel, read)
                            : peak_of(channel.row<float>(subcarrier, user), channel, read);
    if (peak > 0) weakest = std::min(weakest, peak * channel.scale(subcarrier, user));
  }
  return std::isnormal(weakest) ? std::ldexp(1.0, -std::ilogb(weakest)) : 1.0;
}

}  // namespace

ZeroForcing::ZeroForcing(const Problem& problem, const Indices& columns, const Indices& read, double tol,
                         Precoder precoder, int threads, Interrupt& interrupt)
    : Model(Units(problem, columns, Banding::same_count), 1, precoder, threads, interrupt),
      ap_of_(ap_of_each_antenna(problem)),
      refine_above_(std::clamp(tol / 100, 1e-14, 2e-11)) {
  units_.channel.row_scale = target_scales(problem);
  units_.magnitude = precoder_magnitude(units_.channel, read);
  for (double& scale : units_.channel.row_scale) scale *= units_.magnitude;
  for (const Index count : antenna_counts(problem)) largest_ap_ = std::max(largest_ap_, count);
  kernel_ = kernels().zero_forcing_kernel(context());
}

bool ZeroForcing::suits_rough_hessian(Index antennas) const {
  namespace needs = rough_hessian_needs;
  const Channel& channel = units_.channel;
  return channel.schedule.full && channel.subcarriers >= needs::subcarriers &&
         channel.schedule.links >= needs::links_per_antenna * antennas &&
         antennas >= needs::aps * largest_ap_ && antennas >= needs::antennas &&
         Model::hessian_effort(antennas, false) > needs::effort;
}

double ZeroForcing::hessian_effort(Index antennas, bool rough) const {
  const double exact = Model::hessian_effort(antennas, false);
  if (!rough || !suits_rough_hessian(antennas)) return exact;
  const auto size = static_cast<double>(antennas), rows = static_cast<double>(units_.channel.schedule.links);
  return exact * (2 * rows * static_cast<double>(largest_ap_) / size + size) / (2 * rows + size);
}

double ZeroForcing::residual_of(const ZeroForcingReport& report, const Array& weights) {
  const bool undecided =
      report.broken_subcarrier < 0 && std::abs(report.residual - largest_residual) < report.doubt;
  if (undecided && context().precoder.precision == Precision::full)
    return exact_residual(context(), positive_entries(weights), units_.magnitude);
  return report.residual + report.doubt;
}

Vector<Indices> ZeroForcing::grouped_by_ap(const Indices& antennas) const {
  Vector<Indices> groups;
  for (const Index antenna : antennas) {
    if (groups.empty() || ap_of_[groups.back().back()] != ap_of_[antenna]) groups.emplace_back();
    groups.back().push_back(antenna);
  }
  return groups;
}

Point ZeroForcing::evaluate_unpriced(const Array& weights, const Pass& pass) {
  const Outputs& outputs = pass.outputs;
  const Accuracy& accuracy = pass.accuracy;
  const Schedule& schedule = units_.channel.schedule;
  Point point;
  point.weights = weights;
  point.quality.precision = accuracy.precision;
  point.slopes = Array::Zero(weights.size());
  if (count_positive(weights) < users()) {
    point.broken_subcarrier = schedule.order[schedule.bands.back().first];
    return point;
  }

  const Indices& wanted = outputs.hessian_antennas;
  const bool rough = accuracy.rough_hessian && !outputs.slope_terms && suits_rough_hessian(length(wanted));
  ZeroForcingTask task{{weights.data(), outputs.antennas, wanted, accuracy.precision}};
  task.sample = sample_of(accuracy.subcarriers, accuracy.sample_number);
  task.writes = outputs.precoder;
  task.magnitude = units_.magnitude;
  task.refine_above = accuracy.refine ? 0 : refine_above_;
  task.slack = accuracy.slope_error.value_or(0);
  if (!wanted.empty())
    task.hessian_stride =
        std::max<Index>(1, sample_of(accuracy.hessian_subcarriers, 0).stride / task.sample.stride);
  if (rough) task.hessian_parts = grouped_by_ap(wanted);
  point.hessian.resize(length(wanted), length(wanted));
  if (outputs.slope_terms || rough) point.slope_terms = Matrix::Zero(units_.channel.users, weights.size());
  task.squared_slopes = point.slopes.data();
  task.hessian = point.hessian.data();
  if (point.slope_terms.size() > 0) task.slope_terms = point.slope_terms.data();
  const ZeroForcingReport report = kernel_->run(task);

  point.slopes = point.slopes.abs().sqrt();
  if (rough) {
    add_low_rank_term(point.hessian, low_rank_factor(point.slope_terms, weights, wanted), task.hessian_parts);
    point.slope_terms = Matrix();
    point.quality.hessian_error = rough_hessian_error;
  }
  point.quality.sampled = task.sample.stride > 1;
  point.quality.error = report.error;
  // Only double precision certifies, and so only there does the worst case count.
  if (accuracy.precision == Precision::single)
    point.quality.averaging = 0.5 / std::sqrt(static_cast<double>(length(schedule.order)));
  point.broken_subcarrier = report.broken_subcarrier;
  if (outputs.precoder) point.residual = residual_of(report, weights);
  point.rounding = report.rounding;
  return point;
}

Array ZeroForcing::user_costs(const Point& point) {
  return to_array(kernel_->user_costs(unpriced(point.weights).data()));
}

}  // namespace cfcore
