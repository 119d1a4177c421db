// Zero forcing with a lane for each subcarrier.
#pragma once

#include <algorithm>

#include "kernels/hessian.hpp"
#include "models/zero_forcing/block_solver.hpp"

namespace cfcore {

class Wideband final : public ZeroForcingKernel {
 public:
  explicit Wideband(const KernelContext& context) : blocks_(context), solvers_(context.executor.size()) {}

  bool offers_single() const override { return blocks_.offers_single(); }

  ZeroForcingReport run(const ZeroForcingTask& task) override {
    blocks_.begin(task);
    return task.precision == Precision::full ? run_in<double>(task) : run_in<float>(task);
  }

  Vector<double> user_costs(const double* weights) override {
    const Weighting weighting(weights, blocks_.channel.antennas);
    const auto sum_blocks = [&](Index begin, Index end, int thread) {
      Sums<double> sums{Vector<double>(blocks_.channel.users), {}, {}, {}};
      for (Index b = begin; b < end; ++b) {
        const Block<double> block = blocks_.load<double>(b, weighting.antennas, thread);
        const Rows<double> inverse = solvers_.get<double>(thread, blocks_).shifted_inverse(block, weighting);
        for (Index slot = 0; slot < block.users; ++slot)
          add_by_user(blocks_.channel, block, slot, inverse[slot][slot].re, sums.norms.data());
      }
      return sums;
    };
    return blocks_.sum_chunks<Sums<double>>(length(blocks_.places<double>()), blocks_.chunks, sum_blocks)
        .norms;
  }

 private:
  template <class Real>
  struct Sums {
    Vector<double> norms;
    Vector<Real> hessian, slope_terms;
    ZeroForcingReport report;

    void operator+=(const Sums& other) {
      add_to(norms, other.norms);
      add_to(hessian, other.hessian);
      add_to(slope_terms, other.slope_terms);
      report.add(other.report);
    }
  };

  template <class Real>
  ZeroForcingReport run_in(const ZeroForcingTask& task) {
    const Index users = blocks_.channel.schedule.most_users, size = length(task.hessian_antennas);
    const bool shortcut_pays = users > 2 && length(task.antennas) > 2 * users;
    const Index blocks = blocks_.sampled_blocks<Real>(task.sample);
    BlockTask shared{Weighting(task.weights, blocks_.channel.antennas),
                     task.antennas,
                     std::is_same_v<Real, double> ? task.refine_above : infinity,
                     shortcut_pays ? task.slack : 0,
                     Vector<char>(blocks_.channel.antennas),
                     Vector<double>(task.writes ? blocks_.channel.antennas : 0),
                     blocks == 1 ? LoopSplitter(blocks_.executor) : LoopSplitter()};
    for (const Index antenna : task.hessian_antennas) shared.is_kept[antenna] = true;
    for (Index n = 0; n < length(shared.factors); ++n) shared.factors[n] = task.weights[n] * task.magnitude;
    const Index terms_size = task.slope_terms ? length(task.antennas) * blocks_.channel.users : 0;
    const bool in_parts = !task.hessian_parts.empty();
    const Vector<Indices> parts =
        in_parts ? task.hessian_parts : Vector<Indices>(size > 0, task.hessian_antennas);
    Index storage = 0;
    for (const Indices& part : parts) storage += hessian_storage(length(part));

    const auto sum_blocks = [&](Index begin, Index end, int thread) {
      BlockSolver<Real>& own = solvers_.get<Real>(thread, blocks_);
      Sums<Real> sums{Vector<double>(task.antennas.size()), Vector<Real>(storage), {}, {}};
      if (task.slope_terms) LaneSums<Real>::reset(sums.slope_terms, terms_size);
      for (const Index antenna : task.antennas) own.norms[antenna] = Lanes<Real>::all(0);
      for (Index b = begin; b < end; ++b) {
        const Block<Real> block =
            blocks_.load<Real>(task.sample.phase + b * task.sample.stride, task.antennas, thread);
        const bool for_hessian = b % task.hessian_stride == 0;
        Real* const slope_terms = for_hessian && task.slope_terms ? sums.slope_terms.data() : nullptr;
        sums.report.add(own.solve(block, shared, slope_terms, for_hessian && size > 0));
        if (!for_hessian) continue;
        Real* next = sums.hessian.data();
        for (const Indices& part : parts) {
          add_hessian<Real>({block.rows, own.solved, block.users, own.solved, block.users}, part, next,
                            blocks_.interrupt, shared.splitter);
          next += hessian_storage(length(part));
        }
      }
      for (Index p = 0; p < length(task.antennas); ++p) sums.norms[p] = sum_of(own.norms[task.antennas[p]]);
      return sums;
    };
    const Index most_chunks = std::min(blocks_.chunks_that_fit(storage + terms_size),
                                       std::max<Index>(2, blocks_.chunks / task.sample.stride));
    const auto sums = blocks_.sum_chunks<Sums<Real>>(blocks, most_chunks, sum_blocks);

    const double weight = blocks_.sample_weight<Real>(task.sample);
    for (Index p = 0; p < length(task.antennas); ++p)
      task.squared_slopes[task.antennas[p]] = weight * sums.norms[p];
    if (size > 0 || task.slope_terms) hand_over_hessian(sums, parts, task);
    return sums.report;
  }

  template <class Real>
  void hand_over_hessian(const Sums<Real>& sums, const Vector<Indices>& parts,
                         const ZeroForcingTask& task) const {
    const double weight =
        blocks_.sample_weight<Real>({task.sample.stride * task.hessian_stride, task.sample.phase});
    const Index size = length(task.hessian_antennas);
    const Index users = blocks_.channel.users;
    for (Index p = 0; task.slope_terms && p < length(task.antennas); ++p) {
      for (Index k = 0; k < users; ++k)
        task.slope_terms[task.antennas[p] * users + k] = weight * sums.slope_terms[p * users + k];
    }
    const Real* next = sums.hessian.data();
    double* corner = task.hessian;
    for (const Indices& part : parts) {
      unpack_hessian(next, length(part), 2 * weight, corner, size);
      next += hessian_storage(length(part));
      corner += length(part) * (size + 1);
    }
  }

  BlockedChannel blocks_;
  PerThread<BlockSolver> solvers_;
};

}  // namespace cfcore
