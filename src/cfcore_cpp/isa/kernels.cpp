// The only file that is compiled for each instruction set.
#include "isa/kernels.hpp"

#include "kernels/dense.hpp"
#include "models/sinr/central.hpp"
#include "models/sinr/local.hpp"
#include "models/sinr/snapshot.hpp"
#include "models/zero_forcing/narrowband.hpp"

namespace cfcore {
namespace {

std::unique_ptr<ZeroForcingKernel> zero_forcing_kernel(const Workplace& workplace) {
  if (Narrowband::suits(workplace.channel)) return std::make_unique<Narrowband>(workplace);
  return std::make_unique<Wideband>(workplace);
}

std::unique_ptr<SinrKernel> sinr_kernel(const Workplace& workplace, const Deployment& deployment) {
  if (Snapshot::suits(workplace.channel, deployment))
    return std::make_unique<Snapshot>(workplace, deployment);
  if (deployment.local) return std::make_unique<Local>(workplace, deployment);
  return std::make_unique<Central>(workplace, deployment);
}

}  // namespace

const Kernels& kernels() {
  static constexpr Kernels table{add_product, factor_columns, scale_precoder, zero_forcing_kernel,
                                 sinr_kernel};
  return table;
}

}  // namespace cfcore

#ifdef CFCORE_KERNELS_LIBRARY
#ifdef _WIN32
#define CFCORE_ENTRY __declspec(dllexport)
#else
#define CFCORE_ENTRY __attribute__((visibility("default")))
#endif
extern "C" CFCORE_ENTRY const void* cfcore_kernels() { return &cfcore::kernels(); }
#endif
