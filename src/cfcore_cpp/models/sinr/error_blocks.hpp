// What the estimation error does to a band's subcarriers, all alike. It couples only the antennas of one
// AP, so it comes down to mixing a few rows of the channel.
#pragma once

#include <algorithm>
#include <cmath>

#include "models/sinr/error_table.hpp"
#include "models/sinr/mixture.hpp"

namespace cfcore {

// The antennas that a part of a pass works on, and the users of its band. A row is a position in `antennas`,
// and a slot one in `users`.
struct Scope {
  const SinrTask& task;
  const Indices& antennas;
  const Index* users;
  Index user_count;

  // An antenna's place in the Hessian, or -1.
  Index hessian_place(Index row) const {
    const Indices& wanted = task.hessian_antennas;
    const auto found = std::lower_bound(wanted.begin(), wanted.end(), antennas[row]);
    return found != wanted.end() && *found == antennas[row] ? found - wanted.begin() : -1;
  }
  Index hessian_place_of_slot(Index slot) const { return length(task.hessian_antennas) + users[slot]; }
};

// Rows whose errors are correlated. A matrix over them has size^2 entries.
struct Span {
  Index ap, first_row, size, first_entry;
};

// E, the sum of the error covariances, is block diagonal with a block for each span. X is diag(weights).
class ErrorBlocks {
 public:
  ErrorBlocks(const Channel& channel, const Deployment& deployment)
      : table(channel, deployment), channel_(channel), deployment_(deployment) {}

  void prepare(const Scope& scope) {
    task_ = &scope.task, antennas_ = &scope.antennas;
    table.set_users(scope.users, scope.user_count);
    uplink_roots.clear(), user_factors.assign(table.stride(), 0);
    for (Index slot = 0; slot < scope.user_count; ++slot) {
      const Index user = scope.users[slot];
      uplink_roots.emplace_back(std::sqrt(task_->uplink[user]));
      user_factors[slot] = channel_.row_scale[user] * channel_.row_scale[user] * task_->uplink[user];
    }
    find_spans();
    whitening.clear(), filtering.clear(), whitened_row.assign(antennas_->size(), -1);
    damping.assign(task_->hessian_antennas.empty() ? 0 : entries, 0);
    condition = 0, summed_ap_ = -1;
    for (const Span& span : spans) add_span(span);
  }

  bool has_error() const { return deployment_.has_error(); }
  double weight(const Span& span, Index a) const { return task_->weights[antenna(span, a)]; }
  // Of a span's entry (a, b) with b <= a, among its AP's columns of the table.
  Index table_place(const Span& span, Index a, Index b) const {
    return packed_place(table_row(span, a), table_row(span, b));
  }

  ErrorTable table;               // filled for each AP that is on, and for all if there is a Hessian
  Vector<double> user_factors;    // for each slot: on their covariances in E
  Vector<Constant> uplink_roots;  // and on their row of the channel
  Vector<Span> spans;
  Index entries = 0;
  Mixture whitening;     // h U, with U U^H = (X^-1 + E)^-1. It has rows only for the antennas that are on.
  Indices whitened_row;  // for each row, or -1
  Mixture filtering;     // h (I + E X)^-H, whose product with c_j is y_j
  Numbers damping;       // (I + E X)^-1 E, row-major in each span; only for a Hessian
  double condition = 0;

 private:
  Index antenna(const Span& span, Index a) const { return (*antennas_)[span.first_row + a]; }
  Index table_row(const Span& span, Index a) const {
    return deployment_.covariance ? antenna(span, a) - deployment_.first_antenna[span.ap] : 0;
  }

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
    on_.clear();
    for (Index a = 0; a < span.size; ++a) {
      if (weight(span, a) > 0) on_.push_back(a);
    }
    sum_errors(span);
    invert_shifted(span);
    const Index count = length(on_);
    for (Index p = 0; p < count; ++p) {
      whitened_row[span.first_row + on_[p]] = whitening.rows();
      whitening.add_row(p + 1, [&](auto add) {
        for (Index m = 0; m <= p; ++m)
          add(span.first_row + on_[m], roots_[m] * std::conj(lower_[p * count + m]));
      });
    }
    for (Index a = 0, p = 0; a < span.size; ++a)
      filtering.add_row(count + 1,
                        [&](auto add) { find_filter_row(span, a, weight(span, a) > 0 ? p++ : -1, add); });
  }

  void sum_errors(const Span& span) {
    total_.assign(span.size * span.size, 0);
    if (!has_error() || (on_.empty() && damping.empty())) return;
    if (std::exchange(summed_ap_, span.ap) != span.ap)
      table.sum_over_users(span.ap, user_factors.data(), packed_);
    for (Index a = 0; a < span.size; ++a) {
      for (Index b = 0; b < span.size; ++b)
        total_[a * span.size + b] = packed_entry(packed_.data(), table_row(span, a), table_row(span, b));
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
  template <class Add>
  CFCORE_INLINE void find_filter_row(const Span& span, Index a, Index position, Add add) {
    const Index count = length(on_), size = span.size;
    Number* const damped = damping.empty() ? nullptr : &damping[span.first_entry + a * size];
    if (position < 0) {
      add(span.first_row + a, 1);
      if (damped) std::copy_n(&total_[a * size], size, damped);
    }
    const double reciprocal = position < 0 ? 0 : 1 / roots_[position];
    for (Index m = 0; m < count; ++m) {
      Number value = position < 0 ? 0 : inverse_[position * count + m] * reciprocal;
      for (Index p = 0; position < 0 && p < count; ++p)
        value -= total_[a * size + on_[p]] * roots_[p] * inverse_[p * count + m];
      value *= roots_[m];
      add(span.first_row + on_[m], std::conj(value));
      for (Index c = 0; damped && c < size; ++c) damped[c] += value * total_[on_[m] * size + c];
    }
  }

  const Channel& channel_;
  const Deployment& deployment_;
  const SinrTask* task_ = nullptr;
  const Indices* antennas_ = nullptr;
  Index summed_ap_ = -1;
  Vector<double> packed_;  // that AP's block of E
  // Of the span at hand:
  Indices on_;
  Vector<double> roots_;
  Numbers total_, factor_, lower_, inverse_;
};

}  // namespace cfcore
