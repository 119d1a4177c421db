// The SINR model's structure and units. Its passes are in evaluation.cpp.
#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "kernels/native.hpp"
#include "linalg/dense.hpp"
#include "models/sinr/powers.hpp"

namespace cfcore {

Deployment make_deployment(const Problem& problem, const Knowledge& knowledge) {
  Deployment deployment;
  const Indices counts = antenna_counts(problem);
  deployment.ap_of = ap_of_each_antenna(problem);
  std::exclusive_scan(counts.begin(), counts.end(), std::back_inserter(deployment.first_antenna), Index{0});
  deployment.covariance_size = *std::max_element(counts.begin(), counts.end());
  if (!knowledge.error_covariance.empty()) deployment.covariance = knowledge.error_covariance.data();
  if (!knowledge.error_variance.empty()) deployment.variance = knowledge.error_variance.data();
  deployment.local = knowledge.processing == Processing::local;
  const Index aps = deployment.aps();
  Vector<char> own(aps, true), &known = deployment.in_cluster;
  for (Index user = 0; user < problem.users; ++user) {
    if (!knowledge.clusters.empty()) std::copy_n(knowledge.clusters.begin() + user * aps, aps, own.begin());
    Index cluster = 0;
    while (cluster * aps < length(known) && !std::equal(own.begin(), own.end(), &known[cluster * aps]))
      ++cluster;
    if (cluster * aps == length(known)) known.insert(known.end(), own.begin(), own.end());
    deployment.cluster_of.push_back(cluster);
  }
  return deployment;
}

namespace {

// Over that of zero forcing, roughly.
double pass_effort(const Deployment& deployment) {
  return (deployment.covariance ? 3 : 1.5) + (deployment.is_one_cluster() ? 0 : 3);
}

template <class Stored>
void add_squares(const std::complex<Stored>* row, Index count, double* sums) {
  for (Index n = 0; n < count; ++n) sums[n] += std::norm(Number(row[n]));
}

// (antennas, users): the sum of |h|^2 over a user's subcarriers.
Matrix summed_gains(const KernelContext& context) {
  const Channel& channel = context.channel;
  const Schedule& schedule = channel.schedule;
  const auto sum_subcarriers = [&](Index begin, Index end, int) {
    Matrix sums = Matrix::Zero(channel.antennas, channel.users);
    for (Index p = begin; p < end; ++p) {
      if (p % 64 == 0) context.interrupt.check();
      const Index subcarrier = schedule.order[p], *const users = schedule.users_on(subcarrier);
      for (Index slot = 0; slot < schedule.user_count_on(subcarrier); ++slot) {
        const Index user = users[slot];
        if (channel.precision == Precision::full) {
          add_squares(channel.row<double>(subcarrier, user), channel.antennas, &sums(0, user));
        } else {
          add_squares(channel.row<float>(subcarrier, user), channel.antennas, &sums(0, user));
        }
      }
    }
    return sums;
  };
  // Each chunk has sums of its own, which should stay far smaller than the channel.
  const Index chunks = std::clamp<Index>(length(schedule.order) / 8, 1, 8);
  return context.sum_chunks<Matrix>(length(schedule.order), chunks, sum_subcarriers);
}

double power_of_two_near(double value) {
  return std::isnormal(value) ? std::ldexp(1.0, std::ilogb(value)) : 1.0;
}

}  // namespace

Sinr::Sinr(const Problem& problem, const Deployment& deployment, Precoder precoder, int threads,
           Interrupt& interrupt)
    : Model(Units(problem, all_indices(problem.antennas), Banding::same_users), pass_effort(deployment),
            precoder, threads, interrupt),
      deployment_(deployment),
      caller_noise_(Array::Zero(problem.users)) {
  Array targets(problem.users);
  demands_.samples = Array::Zero(problem.users);
  for (Index k = 0; k < problem.users; ++k) {
    targets[k] = of_link(problem.target_snr, problem, 0, k);
    for (Index q = 0; q < problem.subcarriers; ++q) {
      if (!is_served(problem, q, k)) continue;
      demands_.samples[k] += 1;
      caller_noise_[k] += noise_of(problem, q, k);
    }
  }
  caller_noise_ /= demands_.samples.max(1.0);
  set_targets(targets);
  kernel_ = kernels().sinr_kernel(context(), deployment_);
}

void Sinr::set_scales(const Array& row_scale, double magnitude) {
  units_.channel.row_scale = to_reals(row_scale);
  units_.magnitude = magnitude;
  demands_.noise = caller_noise_ * (row_scale / magnitude).square();
}

// Every row gets a mean gain of 1, and the neediest user a precoder of about 1.
void Sinr::prepare_to_solve(const Reals& initial, const Reals& initial_uplink) {
  gain_ = transposed(summed_gains(context()));
  Array row_scale = Array::Ones(gain_.rows());
  for (Index k = 0; k < gain_.rows(); ++k) {
    double total = 0;
    for (Index n = 0; n < gain_.cols(); ++n) {
      if (!deployment_.may_serve(k, n)) gain_(k, n) = 0;
      total += gain_(k, n);
    }
    if (!std::isnormal(total)) continue;
    for (Index n = 0; n < gain_.cols(); ++n) gain_(k, n) /= total;
    row_scale[k] = std::sqrt(demands_.samples[k] / total);
  }
  set_scales(row_scale,
             power_of_two_near(((demands_.targets * caller_noise_).sqrt() * row_scale).maxCoeff()));
  if (initial.empty() || initial_uplink.empty()) return;
  Powers known;
  known.weights = to_array(initial) / units_.amplitude_unit();
  known.uplink = (demands_.samples > 0).select(to_array(initial_uplink) / scale_of_rule(), 1);
  if (known.uplink.minCoeff() > 0 && known.uplink.allFinite())
    initial_ = make_pooled<Powers>(std::move(known));
}

// The caller's uplink powers over the solver's.
Array Sinr::scale_of_rule() const {
  return to_array(units_.channel.row_scale).square() / units_.amplitude_unit();
}

void Sinr::describe(const Point& point, Result& result) const {
  const auto& powers = static_cast<const Powers&>(*point.duals);
  const double stretch = point.weights.sum() / dot(powers.weights, units_.price.square());
  const Array uplink = demands_.samples.min(1.0) * powers.uplink * scale_of_rule() / stretch;
  result.uplink_power = to_reals(uplink);
  result.downlink_power =
      to_reals(uplink * powers.downlink * (units_.magnitude / units_.averaging / stretch));
  result.mixing.assign(powers.mixing.begin(), powers.mixing.end());
}

Point Sinr::apply(const Result& design) {
  Powers powers;
  powers.weights = to_array(design.weights);
  const double unit = power_of_two_near(powers.weights.maxCoeff());
  const Array uplink = to_array(design.uplink_power).max(1e-200 / unit);
  set_scales((uplink * unit).sqrt(), unit);
  powers.weights /= unit;
  powers.uplink = Array::Ones(uplink.size());
  powers.downlink = (to_array(design.downlink_power) / uplink / unit).max(1e-200);
  const Findings found = write_precoder(powers, deployment_.local ? design.mixing.data() : nullptr);
  Point point;
  point.weights = powers.weights * units_.price.square();
  point.slopes = times(found.slope_terms, powers.downlink).sqrt() / units_.price;
  if (std::isfinite(point.slopes.sum() + found.sums.condition))
    point.quality.error = 0;  // nothing is certified
  point.residual = found.worst_shortfall(powers.downlink);
  return point;
}

bool Sinr::can_serve(const Indices& antennas) const {
  if (gain_.size() == 0) return true;  // a rule is being applied
  Array allowed = Array::Zero(gain_.cols());
  for (const Index antenna : antennas) allowed[antenna] = 1;
  return (times(gain_, allowed) > 0 || demands_.samples == 0).all();
}

Array Sinr::user_costs(const Point& point) {
  if (point.duals) return static_cast<const Powers&>(*point.duals).uplink * demands_.samples * demands_.noise;
  return demands_.samples * demands_.noise * demands_.targets /
         times(gain_, unpriced(point.weights)).max(1e-200);
}

void Sinr::set_targets(const Array& targets) {
  demands_.targets = targets;
  expected_mse_ = 1 / (1 + targets);
}

}  // namespace cfcore
