// What the estimation error does to a band's subcarriers, all alike. It couples only the antennas of one
// AP, so it comes down to mixing a few rows of the channel.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/channel.hpp"
#include "kernels/tiles.hpp"
#include "models/sinr/kernel.hpp"

namespace cfcore {

// Each row of the result is a sum of some antennas' rows.
struct Mixture {
  Indices end, antenna;  // of each row's terms, and for each term
  Numbers factor;

  void clear() { end.clear(), antenna.clear(), factor.clear(); }
  void add(Index source, Number value) { antenna.push_back(source), factor.push_back(value); }
  void end_row() { end.push_back(length(antenna)); }
};

// Rows whose errors are correlated. A Hermitian matrix over them is held as size^2 real numbers: for each
// row, the real and imaginary parts left of the diagonal, and then the diagonal.
struct Span {
  Index ap, first_row, size, first_entry;

  Number entry(const double* packed, Index a, Index b) const {
    const double* const at = packed + std::max(a, b) * std::max(a, b) + 2 * std::min(a, b);
    return {at[0], a == b ? 0 : a > b ? at[1] : -at[1]};
  }
};

// E, the sum of the error covariances, is block diagonal with a block for each span. X is diag(weights).
class ErrorBlocks {
 public:
  ErrorBlocks(const Channel& channel, const Deployment& deployment)
      : channel_(channel), deployment_(deployment) {}

  // A row is a position in `antennas`.
  void prepare(const SinrTask& task, const Indices& antennas, const Index* users, Index user_count) {
    task_ = &task, antennas_ = &antennas, users_ = users, user_count_ = user_count;
    find_spans();
    whitening.clear(), filtering.clear(), whitened_row.assign(antennas.size(), -1);
    has_error = deployment_.covariance || deployment_.variance;
    leakage.resize(std::max(length(leakage), has_error ? entries * user_count : 0));
    damping.assign(task.hessian_antennas.empty() ? 0 : entries, 0);
    condition = 0;
    for (const Span& span : spans) add_span(span);
  }

  // A user's error covariance over the rows of a span, times their uplink power.
  struct Link {
    Index offset(Index a, Index b) const { return (antennas[a] - first) * stride + antennas[b] - first; }
    Number at(Index a, Index b) const { return matrix ? matrix[offset(a, b)] * factor : factor; }

    const Number* matrix;  // or null, for a variance
    const Index* antennas;
    Index first, stride;
    double factor;
  };

  Link link(const Span& span, Index slot) const {
    const Index user = users_[slot], index = user * deployment_.aps() + span.ap,
                size = deployment_.covariance_size;
    const double factor = channel_.row_scale[user] * channel_.row_scale[user] * task_->uplink[user];
    if (!deployment_.covariance) return {nullptr, nullptr, 0, 0, deployment_.variance[index] * factor};
    return {deployment_.covariance + index * size * size, &(*antennas_)[span.first_row],
            deployment_.first_antenna[span.ap], size, factor};
  }

  double weight(const Span& span, Index a) const { return task_->weights[antenna(span, a)]; }

  Vector<Span> spans;
  Index entries = 0;
  bool has_error = false;
  Mixture whitening;       // h U, with U U^H = (X^-1 + E)^-1. It has rows only for the antennas that are on.
  Indices whitened_row;    // for each row, or -1
  Mixture filtering;       // h (I + E X)^-H, whose product with c_j is y_j
  Vector<double> leakage;  // (entries, slots): what an entry of y y^H sends to each user
  Numbers damping;         // (I + E X)^-1 E, row-major in each span; only for a Hessian
  double condition = 0;

 private:
  Index antenna(const Span& span, Index a) const { return (*antennas_)[span.first_row + a]; }

  void find_spans() {
    const Indices& antennas = *antennas_;
    spans.clear();
    entries = 0;
    for (Index begin = 0, end = 0; begin < length(antennas); begin = end) {
      const Index ap = deployment_.ap_of[antennas[begin]];
      bool matters = !task_->hessian_antennas.empty();
      for (; end < length(antennas) && deployment_.ap_of[antennas[end]] == ap; ++end)
        matters = matters || task_->weights[antennas[end]] > 0;
      const Index size = deployment_.covariance && matters ? end - begin : 1;
      for (Index row = begin; row < end; row += size, entries += size * size)
        spans.push_back({ap, row, size, entries});
    }
  }

  void add_span(const Span& span) {
    sum_errors(span);
    on_.clear();
    for (Index a = 0; a < span.size; ++a) {
      if (weight(span, a) > 0) on_.push_back(a);
    }
    invert_shifted(span);
    const Index count = length(on_);
    for (Index p = 0; p < count; ++p) {
      whitened_row[span.first_row + on_[p]] = length(whitening.end);
      for (Index m = 0; m <= p; ++m)
        whitening.add(antenna(span, on_[m]), roots_[m] * std::conj(lower_[p * count + m]));
      whitening.end_row();
    }
    for (Index a = 0, p = 0; a < span.size; ++a) add_filter_row(span, a, weight(span, a) > 0 ? p++ : -1);
  }

  void sum_errors(const Span& span) {
    total_.assign(span.size * span.size, 0);
    if (!has_error) return;
    const Index size = span.size, slots = user_count_;
    weights_.resize(size);
    for (Index a = 0; a < size; ++a) weights_[a] = weight(span, a);
    Index slot = 0;
    for (; slot + 4 <= slots; slot += 4) add_links(span, slot, Size<4>{});
    for (; slot < slots; ++slot) add_links(span, slot, Size<1>{});
    for (Index a = 0; a < size; ++a) {
      for (Index b = 0; b < a; ++b) total_[b * size + a] = std::conj(total_[a * size + b]);
    }
  }

  // A few users at a time share the work of finding an entry.
  template <int count>
  CFCORE_KERNEL void add_links(const Span& span, Index first_slot, Size<count> users) {
    static constexpr Number one = 1;  // a variance is a matrix of that
    const Index size = span.size, slots = user_count_;
    const Number* matrices[count];
    double factors[count];
    Link own{};
    unrolled(users, [&](int k) {
      own = link(span, first_slot + k);
      matrices[k] = own.matrix ? own.matrix : &one, factors[k] = own.factor;
    });
    double* sent = &leakage[span.first_entry * slots + first_slot];
    for (Index a = 0; a < size; ++a) {
      for (Index b = 0; b <= a; ++b, sent += (b <= a ? 2 : 1) * slots) {
        const Index at = own.matrix ? own.offset(a, b) : 0;
        const double factor = (b < a ? 2 : 1) * weights_[a] * weights_[b];
        Number sum = 0;
        unrolled(users, [&](int k) {
          const Number value = matrices[k][at] * factors[k];
          sum += value;
          sent[k] = factor * value.real();
          if (b < a) sent[slots + k] = -factor * value.imag();
        });
        total_[a * size + b] += b < a ? sum : sum.real();
      }
    }
  }

  // For L L^H = I + X^1/2 E X^1/2 on the antennas that are on, finds L^-1 and the whole inverse.
  void invert_shifted(const Span& span) {
    const Index count = length(on_);
    roots_.resize(count), factor_.resize(count * count);
    lower_.assign(count * count, 0), inverse_.assign(count * count, 0);
    const auto shifted = [&](Index i, Index j) {
      return roots_[i] * roots_[j] * total_[on_[i] * span.size + on_[j]] + (i == j ? 1.0 : 0.0);
    };
    for (Index i = 0; i < count; ++i) {
      roots_[i] = std::sqrt(weight(span, on_[i]));
      Number *const row = &factor_[i * count], *const solved = &lower_[i * count];
      solved[i] = 1;
      for (Index j = 0; j <= i; ++j) {
        Number rest = shifted(i, j);
        for (Index k = 0; k < j; ++k) rest -= row[k] * std::conj(factor_[j * count + k]);
        row[j] = j < i ? rest * factor_[j * count + j].real() : 1 / std::sqrt(rest.real());
        for (Index k = 0; j < i && k <= j; ++k) solved[k] -= row[j] * lower_[j * count + k];
      }
      for (Index k = 0; k <= i; ++k) solved[k] *= row[i].real();
      for (Index j = 0; j <= i; ++j) {
        for (Index k = 0; k <= j; ++k) inverse_[j * count + k] += std::conj(solved[j]) * solved[k];
      }
    }
    for (Index j = 0; j < count; ++j) {
      for (Index k = 0; k < j; ++k) inverse_[k * count + j] = std::conj(inverse_[j * count + k]);
    }
    double sum = 0;
    for (Index i = 0; i < count; ++i) sum += shifted(i, i).real() * inverse_[i * count + i].real();
    condition = std::isnan(sum) ? infinity : std::max(condition, sum);
  }

  // Row a of (I + E X)^-1. `position` is its place among the antennas that are on, or -1.
  void add_filter_row(const Span& span, Index a, Index position) {
    const Index count = length(on_), size = span.size;
    const auto add_term = [&](Index b, Number value) {
      filtering.add(antenna(span, b), std::conj(value));
      for (Index c = 0; !damping.empty() && c < size; ++c)
        damping[span.first_entry + a * size + c] += value * total_[b * size + c];
    };
    if (position < 0) add_term(a, 1);
    const double reciprocal = position < 0 ? 0 : 1 / roots_[position];
    for (Index m = 0; m < count; ++m) {
      Number value = position < 0 ? 0 : inverse_[position * count + m] * reciprocal;
      for (Index p = 0; position < 0 && p < count; ++p)
        value -= total_[a * size + on_[p]] * roots_[p] * inverse_[p * count + m];
      add_term(on_[m], value * roots_[m]);
    }
    filtering.end_row();
  }

  const Channel& channel_;
  const Deployment& deployment_;
  const SinrTask* task_ = nullptr;
  const Indices* antennas_ = nullptr;
  const Index* users_ = nullptr;
  Index user_count_ = 0;
  // Of the span at hand:
  Indices on_;
  Vector<double> weights_, roots_;
  Numbers total_, factor_, lower_, inverse_;
};

}  // namespace cfcore
