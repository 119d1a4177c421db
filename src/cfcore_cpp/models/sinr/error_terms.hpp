// What follows from the products y y^H of the streams' directions within each span. They come packed, as in
// error_table.hpp, with the streams of one entry side by side and the entries `stride` apart.
#pragma once

#include "kernels/dense.hpp"
#include "models/sinr/error_blocks.hpp"

namespace cfcore {

// Adds the slope terms of some streams, and what they leak to each user through the estimation error.
class StreamTerms {
  static constexpr Index enough_columns = 96;  // of the error table, for one product

 public:
  StreamTerms(const Scope& scope, const ErrorBlocks& errors, const Indices& streams, SinrSums& sums)
      : scope_(scope), errors_(errors), streams_(streams), sums_(sums) {
    if (errors.has_error()) leaked_ = Table(errors.table.stride(), length(streams));
  }

  // The spans come in their order.
  template <class Real>
  CFCORE_KERNEL void add(const Span& span, const Real* outer, Index stride) {
    const Index streams = length(streams_);
    for (Index j = 0; j < streams; ++j) {
      double* const slope_terms = &sums_.slope_terms(0, scope_.users[streams_[j]]);
      for (Index a = 0; a < span.size; ++a)
        slope_terms[scope_.antennas[span.first_row + a]] += outer[packed_place(a, a) * stride + j];
    }
    double* of_ap = nullptr;
    for (Index a = 0; errors_.has_error() && a < span.size; ++a) {
      const double weight = errors_.weight(span, a);
      if (weight == 0) continue;
      if (!of_ap) of_ap = sent_by(span.ap);
      for (Index b = 0; b <= a; ++b) {
        const double weights = weight * errors_.weight(span, b);
        if (weights == 0) continue;
        double* const sent = of_ap + errors_.table_place(span, a, b) * streams;
        const Real* const own = outer + packed_place(a, b) * stride;
        add_scaled(sent, b < a ? 2 * weights : weights, own, streams);
        if (b < a) add_scaled(sent + streams, -2 * weights, own + stride, streams);
      }
    }
  }

  void finish() {
    if (!errors_.has_error()) return;
    multiply();
    for (Index j = 0; j < length(streams_); ++j) {
      double* const leakage = &sums_.leakage(0, scope_.users[streams_[j]]);
      for (Index slot = 0; slot < scope_.user_count; ++slot)
        leakage[scope_.users[slot]] += errors_.user_factors[slot] * leaked_(slot, j);
    }
  }

 private:
  // Adjacent APs share a product.
  double* sent_by(Index ap) {
    const Index first = errors_.table.first_column(ap), streams = length(streams_);
    if (first >= end_column_) {
      if (first > end_column_ || end_column_ - first_column_ >= enough_columns)
        multiply(), first_column_ = first;
      end_column_ = first + errors_.table.columns_of(ap);
      sent_.resize((end_column_ - first_column_) * streams);
    }
    return &sent_[(first - first_column_) * streams];
  }

  void multiply() {
    if (sent_.empty()) return;
    const Index streams = length(streams_);
    add_product({leaked_.rows, streams, end_column_ - first_column_, 1, errors_.table.column(first_column_),
                 leaked_.rows, sent_.data(), 1, streams, leaked_.values.data(), leaked_.rows});
    sent_.clear();
  }

  const Scope& scope_;
  const ErrorBlocks& errors_;
  const Indices& streams_;
  SinrSums& sums_;
  Table leaked_;  // (slots, streams)
  // (columns of the error table, streams), row-major: the factor of each column in each stream's leakage.
  Vector<double> sent_;
  Index first_column_ = 0, end_column_ = 0;
};

// The Hessian's terms that come from the estimation error. They need only the sum over all streams.
class ErrorCurvature {
 public:
  ErrorCurvature(const Scope& scope, const ErrorBlocks& errors)
      : scope_(scope),
        errors_(errors),
        sum_(errors.has_error() && !scope.task.hessian_antennas.empty() ? errors.entries : 0) {}

  template <class Real>
  void add(const Span& span, const Indices& streams, const Real* outer, Index stride) {
    for (Index j = 0; !sum_.empty() && j < length(streams); ++j) {
      const double power = scope_.task.downlink[scope_.users[streams[j]]];
      for (Index entry = 0; entry < span.size * span.size; ++entry)
        sum_[span.first_entry + entry] += power * outer[entry * stride + j];
    }
  }

  void finish(SinrSums& sums) const {
    if (sum_.empty()) return;
    Indices places;
    Vector<double> pull;
    for (const Span& span : errors_.spans) {
      const double* const outer = &sum_[span.first_entry];
      places.clear();
      for (Index a = 0; a < span.size; ++a) places.push_back(scope_.hessian_place(span.first_row + a));
      for (Index a = 0; a < span.size; ++a) {
        if (places[a] < 0) continue;
        pull.assign(errors_.table.stride(), 0);
        for (Index b = 0; b < span.size; ++b) {
          const Number sent = packed_entry(outer, a, b);
          if (places[b] >= 0)
            sums.curvature(places[a], places[b]) +=
                (errors_.damping[span.first_entry + a * span.size + b] * sent).real();
          if (errors_.weight(span, b) > 0) add_pull(span, a, b, errors_.weight(span, b) * sent, pull);
        }
        for (Index slot = 0; slot < scope_.user_count; ++slot)
          sums.error_pull(places[a], scope_.users[slot]) += errors_.user_factors[slot] * pull[slot];
      }
    }
  }

 private:
  // Adds the real part of `sent` times entry (a, b) of each user's covariance.
  void add_pull(const Span& span, Index a, Index b, Number sent, Vector<double>& pull) const {
    using Vec = Lanes<double>;
    const Index column =
        errors_.table.first_column(span.ap) + errors_.table_place(span, std::max(a, b), std::min(a, b));
    const double *const real = errors_.table.column(column), *const imaginary =
                                                                 errors_.table.column(column + (a != b));
    const double across = a == b ? 0 : a > b ? -sent.imag() : sent.imag();
    for (Index slot = 0; slot < length(pull); slot += Vec::count) {
      (Vec::load(&pull[slot]) + sent.real() * Vec::load(real + slot) + across * Vec::load(imaginary + slot))
          .store(&pull[slot]);
    }
  }

  const Scope& scope_;
  const ErrorBlocks& errors_;
  Vector<double> sum_;  // of y y^H in every span, with each stream at its power
};

}  // namespace cfcore
