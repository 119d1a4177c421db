// The only file that is compiled for each instruction set.
#include "isa/kernels.hpp"

#include "kernels/dense.hpp"
#include "models/rates/bundled.hpp"
#include "models/sinr/central.hpp"
#include "models/sinr/local.hpp"
#include "models/sinr/single_carrier.hpp"
#include "models/zero_forcing/narrowband.hpp"

namespace cfcore {
namespace {

std::unique_ptr<ZeroForcingKernel> zero_forcing_kernel(const KernelContext& context) {
  if (Narrowband::suits(context.channel)) return std::make_unique<Narrowband>(context);
  return std::make_unique<Wideband>(context);
}

std::unique_ptr<SinrKernel> sinr_kernel(const KernelContext& context, const Deployment& deployment) {
  if (SingleCarrier::suits(context.channel, deployment))
    return std::make_unique<SingleCarrier>(context, deployment);
  if (deployment.local) return std::make_unique<Local>(context, deployment);
  return std::make_unique<Central>(context, deployment);
}

std::unique_ptr<PowerKernel> power_kernel(const KernelContext& context, const StreamLayout& layout) {
  return std::make_unique<BundlePowers<double>>(context, layout);
}

std::unique_ptr<RateKernel> rate_kernel(const KernelContext& context, const StreamLayout& layout,
                                        const Deployment& deployment, Precision precision) {
  if (precision == Precision::full) return std::make_unique<Bundled<double>>(context, layout, deployment);
  return std::make_unique<Bundled<float>>(context, layout, deployment);
}

}  // namespace

const Kernels& kernels() {
  static constexpr Kernels table{add_product, factor_columns, zero_forcing_kernel,
                                 sinr_kernel, power_kernel,   rate_kernel};
  return table;
}

}  // namespace cfcore

#ifdef CFCORE_KERNELS_LIBRARY
#ifdef _WIN32
#define CFCORE_ENTRY __declspec(dllexport)
#else
#define CFCORE_ENTRY __attribute__((visibility("default")))
#endif

static cfcore::MemoryFunctions borrowed;

void* cfcore::allocate_bytes(std::size_t count) { return borrowed.allocate(count); }
void cfcore::release_bytes(void* memory) noexcept { borrowed.release(memory); }

extern "C" CFCORE_ENTRY const cfcore::Kernels* cfcore_kernels(const cfcore::MemoryFunctions* memory) {
  borrowed = *memory;
  return &cfcore::kernels();
}
#endif
