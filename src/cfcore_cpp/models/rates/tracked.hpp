// The rates of receivers that know their channel on each subcarrier, for precoders that are constant over
// bundles. The first directions are the right singular vectors of each user's rows, stacked over a bundle.
#pragma once

#include "cfcore/types.hpp"
#include "models/rates/model.hpp"
#include "runtime/thread_group.hpp"

namespace cfcore {

StreamLayout make_layout(const Problem& problem, const Receivers& receivers);

class TrackedRates final : public RateModel {
 public:
  // The problem's users are rows. It refers to the deployment.
  TrackedRates(const Problem& problem, const Receivers& receivers, const Deployment& deployment,
               Precoder precoder, int threads, Interrupt& interrupt);

  Array lone_gains(const Array& weights) override;
  bool start(RatePoint& at, const RateStart& from, double trace) override;
  void to_double(RatePoint& at) override;
  void update_receivers(RatePoint& at) override;
  double step_directions(RatePoint& at, const DirectionPace& pace) override;
  Matrix antenna_power(RatePoint& at) override;
  void write(RatePoint& at);

 private:
  RateKernel& kernel_in(Precision precision);
  PowerKernel& kernel(const RatePoint& at) override { return kernel_in(at.precision).powers(); }
  void sample_antenna_gains();

  const Deployment& deployment_;
  Channel channel_;
  double watts_scale_;  // Q if the caller's watts are sums over the subcarriers, and 1 if they are means
  ThreadGroup threads_;
  KernelContext context_;
  // Each of these three is made when it is first needed.
  std::unique_ptr<RateKernel> single_kernel_, full_kernel_;
  Matrix antenna_gains_;  // (users, antennas)
};

}  // namespace cfcore
