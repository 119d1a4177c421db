// The least sum(t^2 / x) with SINR_k >= target_k, for the hardening bound. The duals are the users' virtual
// uplink powers. See "SINR targets" in docs/how-it-works/certificates.md.
#pragma once

#include "models/model.hpp"
#include "models/sinr/links.hpp"

namespace cfcore {

// It refers to the covariances of `knowledge`.
Deployment make_deployment(const Problem& problem, const Knowledge& knowledge);

class Sinr final : public Model {
 public:
  Sinr(const Problem& problem, const Deployment& deployment, Precoder precoder, int threads,
       Interrupt& interrupt);

  // One of the two comes first. `initial` has the weights and uplink powers of an earlier result, or none.
  void prepare_to_solve(const Reals& initial, const Reals& initial_uplink);
  // Writes the precoder of an earlier design's rule.
  Point apply(const Result& design);

  void set_targets(const Array& targets);
  // A result's uplink powers at unit noise, as in Uplink.
  Array normalised_uplink(const Array& uplink_power) const;
  // Only the weights and the duals, as in Beams.
  Point point_of(const Uplink& uplink) const;

  bool can_serve(const Indices& antennas) const override;
  Array user_costs(const Point& point) override;
  Beams beams(const Uplink& uplink, Precision precision) override;
  Array targets() const override { return demands_.targets; }
  Array lone_uplink_powers(const Array& weights) const override;
  bool offers_single() const override { return kernel_->offers_single(); }
  void describe(const Point& point, Result& result) const override;

 private:
  struct Powers;
  struct Findings;
  class Evaluation;

  Point evaluate_unpriced(const Array& weights, const Pass& pass) override;
  Powers predict(const Array& weights, const DualSearch& duals) const;
  // A task for the kernel that is exact, and writes no precoder.
  SinrTask task_for(const Powers& powers, const Indices& antennas, const Indices& hessian_antennas) const;
  Findings run_kernel(const Powers& powers, const SinrTask& task);
  // Measures the precoder as it is stored. `mixing` is that of an earlier design, or null.
  Findings write_precoder(const Powers& powers, const Number* mixing);
  Array leakage_rounding(const Powers& powers, const Findings& found) const;
  void finish_precoder(Point& point, const Powers& written, const Powers& wanted, const Findings& found);
  void set_scales(const Array& row_scale, double magnitude);
  Array scale_of_rule() const;

  const Deployment& deployment_;
  Demands demands_;
  Array expected_mse_;  // SinrTask's `expected_mse`
  Array caller_noise_;
  Matrix gain_;  // (users, antennas): the mean |h|^2 within a user's cluster, in the solver's units
  std::shared_ptr<const Powers> initial_;
  std::unique_ptr<SinrKernel> kernel_;
};

}  // namespace cfcore
