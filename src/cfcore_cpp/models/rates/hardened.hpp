// The hardening bound as one bundle with one stream for each user. Its directions are those of a `Model`,
// whose uplink powers are the prices of interference. A rate is ln(1 + SINR), whatever share of the
// subcarriers serves the user. See "The hardening bound" in docs/how-it-works/rates.md.
#pragma once

#include "models/model.hpp"
#include "models/rates/model.hpp"

namespace cfcore {

class HardenedRates final : public RateModel {
 public:
  // It refers to the model.
  explicit HardenedRates(Model& model);

  Array lone_gains(const Array& weights) override;
  bool start(RatePoint& at, const RateStart& from, double trace) override;
  void to_double(RatePoint& at) override { at.precision = Precision::full; }
  void update_receivers(RatePoint& at) override;
  double step_directions(RatePoint& at, const DirectionPace& pace) override;
  StreamLinks links(RatePoint& at) override;
  Matrix antenna_power(RatePoint& at) override;

 private:
  PowerKernel& kernel(const RatePoint&) override { return *kernel_; }
  void find_beams(RatePoint& at, const Uplink& uplink, double accuracy);
  Uplink next_uplink(RatePoint& at, const DirectionPace& pace);

  Model& model_;
  std::unique_ptr<PowerKernel> kernel_;
};

}  // namespace cfcore
