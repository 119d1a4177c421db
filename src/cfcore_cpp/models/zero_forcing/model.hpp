// Zero forcing: the least sum(t^2 / x) with h W = I on every subcarrier, once each row of h is divided by
// sqrt(target * noise). With A = h diag(x) h^H, the precoder is W = diag(x) h^H A^-1, which is the paper's
// (10) at x = t. The trace sums tr A^-1 over the subcarriers, and a squared slope sums |A^-1 h_n|^2.
// See "Zero forcing" in docs/how-it-works/certificates.md.
#pragma once

#include "models/model.hpp"
#include "models/zero_forcing/kernel.hpp"

namespace cfcore {

class ZeroForcing final : public Model {
 public:
  // `columns` lists the antennas that the channel has columns for, and `read` those that may be read.
  ZeroForcing(const Problem& problem, const Indices& columns, const Indices& read, double tol,
              Precoder precoder, int threads, Interrupt& interrupt);

  bool can_serve(const Indices& antennas) const override { return length(antennas) >= users(); }
  Array user_costs(const Point& point) override;
  bool offers_single() const override { return kernel_->offers_single(); }
  bool has_slope_terms() const override { return true; }
  double hessian_effort(Index antennas, bool rough) const override;

 private:
  Point evaluate_unpriced(const Array& weights, const Pass& pass) override;

  bool suits_rough_hessian(Index antennas) const;
  Vector<Indices> grouped_by_ap(const Indices& antennas) const;
  double residual_of(const ZeroForcingReport& report, const Array& weights);

  Indices ap_of_;  // for each antenna
  Index largest_ap_ = 0;
  double refine_above_;
  std::unique_ptr<ZeroForcingKernel> kernel_;
};

}  // namespace cfcore
