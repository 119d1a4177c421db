#include "models/zero_forcing/exact_residual.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace cfcore {
namespace {

// A sum of products, which keeps what each product and each addition rounds off.
class CompensatedSum {
 public:
  void add(double a, double b) {
    const double product = std::fma(a, b, 0.0);  // a plain product might be fused into the next line
    const double sum = rounded_ + product, taken = sum - rounded_;
    lost_ += (rounded_ - (sum - taken)) + (product - taken) + std::fma(a, b, -product);
    rounded_ = sum;
  }
  double value() const { return rounded_ + lost_; }

 private:
  double rounded_ = 0, lost_ = 0;
};

Number received(const KernelContext& context, const Indices& antennas, Index subcarrier, Index user,
                Index stream) {
  const Channel& channel = context.channel;
  const Number* const weights =
      static_cast<const Number*>(context.precoder.data) + subcarrier * channel.antennas * channel.users;
  CompensatedSum real, imaginary;
  for (const Index antenna : antennas) {
    const Number h = channel.at(subcarrier, user, antenna), w = weights[antenna * channel.users + stream];
    real.add(h.real(), w.real()), real.add(-h.imag(), w.imag());
    imaginary.add(h.real(), w.imag()), imaginary.add(h.imag(), w.real());
  }
  return {real.value(), imaginary.value()};
}

}  // namespace

double exact_residual(const KernelContext& context, const Indices& antennas, double magnitude) {
  const Channel& channel = context.channel;
  double worst = 0;
  for (const Index subcarrier : channel.schedule.order) {
    const Index *const users = channel.schedule.users_on(subcarrier),
                       count = channel.schedule.user_count_on(subcarrier);
    for (Index i = 0; i < count; ++i) {
      context.interrupt.check();
      const double scale = channel.scale(subcarrier, users[i]) / magnitude;
      for (Index j = 0; j < count; ++j) {
        const Number entry = received(context, antennas, subcarrier, users[i], users[j]) * scale;
        const double residual = std::abs(entry - Number(i == j));
        if (std::isnan(residual)) return infinity;
        worst = std::max(worst, residual);
      }
    }
  }
  return worst + 4 * std::numeric_limits<double>::epsilon() * (1 + worst);  // the scales are rounded
}

}  // namespace cfcore
