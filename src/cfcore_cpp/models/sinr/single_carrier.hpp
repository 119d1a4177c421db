// Central processing on one subcarrier and in one cluster, with a lane for each user. It finds what a
// GroupSolver would. Rows of complex lanes double as real columns, so that the products are dense real ones.
#pragma once

#include "kernels/small_inverse.hpp"
#include "models/sinr/group.hpp"

namespace cfcore {

class SingleCarrier final : public SinrKernel {
  using Vec = Lanes<double>;
  using Entry = Complex<double>;
  static constexpr int lanes = Vec::count;

 public:
  SingleCarrier(const KernelContext& context, const Deployment& deployment)
      : context_(context),
        channel_(context.channel),
        subcarrier_(channel_.schedule.order[0]),
        users_(channel_.schedule.users_on(subcarrier_)),
        count_(channel_.schedule.most_users),
        packets_(packets_for(count_)),
        slots_(all_indices(count_)),
        errors_(channel_, deployment),
        inverse_(count_, context.interrupt),
        packed_(channel_.antennas, packets_),
        mixed_(channel_.antennas + count_, packets_),
        directions_(channel_.antennas + count_, packets_),
        square_(height(), height()) {}

  static bool suits(const Channel& channel, const Deployment& deployment) {
    const Vector<char>& serves = deployment.in_cluster;
    return length(channel.schedule.order) == 1 && !deployment.local &&
           std::find(serves.begin(), serves.end(), false) == serves.end();
  }

  bool offers_single() const override { return false; }

  SinrSums run(const SinrTask& task) override {
    const Scope scope{task, task.antennas, users_, count_};
    if (task.writes) context_.precoder.clear(channel_.precoder_entries());
    context_.interrupt.check();
    SinrSums sums(channel_, task);
    errors_.prepare(scope);
    channel_.precision == Precision::full ? pack<double>(task) : pack<float>(task);
    sums.condition = std::max(invert(task), errors_.condition);
    if (!(sums.condition < infinity)) return sums;
    find_directions(task);
    add_moments(task, sums.solved, [&](Index k, Index j) { return inverse_.at(k, j); });
    add_powers(scope, sums);
    if (task.writes) write_and_measure(task, sums.measured);
    if (!task.hessian_antennas.empty()) add_curvature(scope, sums.curvature);
    return sums;
  }

 private:
  // Of a real column, and where a slot's real part lies in it. The imaginary part is `lanes` further on.
  Index height() const { return 2 * lanes * packets_; }
  static Index place(Index slot) { return slot + slot / lanes * lanes; }
  static double* column(Rows<double> rows, Index row) { return reinterpret_cast<double*>(rows[row]); }
  Index stride() const { return 2 * lanes * packed_.stride; }

  static Number get(Rows<double> rows, Index row, Index slot) {
    return {column(rows, row)[place(slot)], column(rows, row)[place(slot) + lanes]};
  }
  static void set(Rows<double> rows, Index row, Index slot, Number value) {
    column(rows, row)[place(slot)] = value.real(), column(rows, row)[place(slot) + lanes] = value.imag();
  }

  // Each user's row times the root of their uplink power. Lanes past the last user are zero.
  template <class Stored>
  CFCORE_KERNEL void pack(const SinrTask& task) {
    for (Index packet = 0; packet < packets_; ++packet) {
      const std::complex<Stored>* sources[lanes];
      double scales[lanes], roots[lanes];
      for (Index lane = 0, slot = packet * lanes; lane < lanes; ++lane, ++slot) {
        const Index user = users_[std::min(slot, count_ - 1)];
        sources[lane] = channel_.row<Stored>(subcarrier_, user);
        scales[lane] = channel_.scale(subcarrier_, user);
        roots[lane] = slot < count_ ? std::sqrt(task.uplink[user]) : 0;
      }
      for (const Index antenna : task.antennas)
        packed_[antenna][packet] =
            gather<double>(sources, channel_.column_of[antenna], scales) * Vec::load(roots);
    }
  }

  CFCORE_KERNEL void mix(const Mixture& mixture, const SinrTask& task) {
    const Rows<double> packed = packed_;
    const Index* const antennas = task.antennas.data();
    for (Index row = 0; row < mixture.rows(); ++row) {
      Entry* const target = mixed_[row];
      mixture.mix<double>(
          row, [&](Index source) { return packed[antennas[source]]; }, packets_,
          [&](Index packet, Entry entry) { target[packet] = entry; });
    }
  }

  template <class Body>
  void in_panels(Index count, Body body) const {
    constexpr Index panel = 256;
    for (Index first = 0; first < count; first += panel) {
      if (first > 0) context_.interrupt.check();
      body(first, std::min(panel, count - first));
    }
  }

  // Of I + h (X^-1 + E)^-1 h^H. Returns how much rounding errors may grow.
  double invert(const SinrTask& task) {
    mix(errors_.whitening, task);
    std::fill(square_.values.begin(), square_.values.end(), 0.0);
    in_panels(errors_.whitening.rows(), [&](Index first, Index width) {
      add_product({height(), height(), width, 1, column(mixed_, first), stride(), column(mixed_, first), 1,
                   stride(), square_.values.data(), height(), true});
    });
    const auto lower = [&](Index a, Index b) { return square_(std::max(a, b), std::min(a, b)); };
    inverse_.assign(count_, [&](Index i, Index j) {
      const Index a = place(i), b = place(j);
      return Number(lower(a, b) + lower(a + lanes, b + lanes) + (i == j),
                    lower(a + lanes, b) - lower(a, b + lanes));
    });
    return inverse_.invert();
  }

  // Leaves the filtered channel in `mixed_`.
  void find_directions(const SinrTask& task) {
    const Index rows = length(task.antennas);
    mix(errors_.filtering, task);
    std::fill(square_.values.begin(), square_.values.end(), 0.0);
    for (Index j = 0; j < count_; ++j) {
      for (Index i = 0, b = place(j); i < count_; ++i) {
        const Index a = place(i);
        square_(a, b) = square_(a + lanes, b + lanes) = inverse_.at(i, j).real();
        square_(a, b + lanes) = -(square_(a + lanes, b) = inverse_.at(i, j).imag());
      }
    }
    std::fill_n(column(directions_, 0), rows * stride(), 0.0);
    in_panels(rows, [&](Index first, Index width) {
      add_product({height(), width, height(), 1, square_.values.data(), height(), column(mixed_, first),
                   stride(), 1, column(directions_, first), stride()});
    });
  }

  template <class Source>
  void add_moments(const SinrTask& task, Moments& moments, Source mse) const {
    for (Index j = 0; j < count_; ++j) {
      for (Index k = 0; k < count_; ++k) {
        const Number rest = mse(k, j) - (k == j ? task.expected_mse[users_[j]] : 0);
        moments.real(users_[k], users_[j]) = rest.real();
        moments.imaginary(users_[k], users_[j]) = rest.imag();
        moments.squares(users_[k], users_[j]) = std::norm(rest);
      }
    }
  }

  // y y^H of a span, as a column over the streams for each of its entries.
  CFCORE_KERNEL void find_outer_products(const Span& span, double* outer) const {
    const Rows<double> y = from_row<double>(directions_, span.first_row);
    const Index packets = packets_, step = lanes * packets;
    for (Index packet = 0; packet < packets; ++packet) {
      double* next = outer + packet * lanes;
      for (Index a = 0; a < span.size; ++a, next += step) {
        const Entry own = y[a][packet];
        for (Index b = 0; b < a; ++b, next += 2 * step) {
          const Entry product = own * y[b][packet].conj();
          product.re.store(next), product.im.store(next + step);
        }
        own.norm().store(next);
      }
    }
  }

  // The slope terms, the leakage, and the Hessian's terms that stay within a span.
  void add_powers(const Scope& scope, SinrSums& sums) {
    const Index step = lanes * packets_;
    StreamTerms terms(scope, errors_, slots_, sums);
    ErrorCurvature of_errors(scope, errors_);
    for (Index s = 0; s < length(errors_.spans); ++s) {
      check_now_and_then(s, context_.interrupt);
      const Span& span = errors_.spans[s];
      outer_.resize(std::max(length(outer_), span.size * span.size * step));
      find_outer_products(span, outer_.data());
      terms.add(span, outer_.data(), step);
      of_errors.add(span, slots_, outer_.data(), step);
    }
    terms.finish();
    of_errors.finish(sums);
  }

  // Entry (k, j) of h v is summed from four real products, as in `invert`.
  void write_and_measure(const SinrTask& task, Moments& measured) {
    Vector<double> amplitudes(count_);
    for (Index j = 0; j < count_; ++j) amplitudes[j] = std::sqrt(task.downlink[users_[j]]) * task.magnitude;
    Index on = 0;
    Table written(height(), length(task.antennas));
    for (Index row = 0; row < length(task.antennas); ++row) {
      check_now_and_then(row, context_.interrupt);
      const Index antenna = task.antennas[row];
      if (task.weights[antenna] == 0) continue;
      for (Index j = 0; j < count_; ++j) {
        Number weight = std::conj(get(directions_, row, j)) * (task.weights[antenna] * amplitudes[j]);
        if (task.rounds) weight = {rounded_to_single(weight.real()), rounded_to_single(weight.imag())};
        context_.precoder.set((subcarrier_ * channel_.antennas + antenna) * channel_.users + users_[j],
                              weight);
        written(place(j), on) = weight.real(), written(place(j) + lanes, on) = weight.imag();
      }
      std::copy_n(packed_[antenna], packets_, packed_[on++]);  // the pass needs them no more
    }
    std::fill(square_.values.begin(), square_.values.end(), 0.0);
    in_panels(on, [&](Index first, Index width) {
      add_product({height(), height(), width, 1, column(packed_, first), stride(), &written(0, first), 1,
                   height(), square_.values.data(), height()});
    });
    add_moments(task, measured, [&](Index k, Index j) {
      const Index a = place(k), b = place(j);
      const Number received(square_(a, b) - square_(a + lanes, b + lanes),
                            square_(a + lanes, b) + square_(a, b + lanes));
      return Number(k == j) - received / amplitudes[j];
    });
  }

  // The inner products a_n^H b_m of rows of length `count_`: real parts in the first half of the columns.
  template <class Left, class Right>
  Table inner_products(Index size, Left a, Right b) const {
    Table left(size, 2 * count_), right(2 * size, 2 * count_), products(size, 2 * size);
    for (Index k = 0; k < count_; ++k) {
      for (Index n = 0; n < size; ++n) {
        const Number u = a(n, k), v = b(n, k);
        left(n, k) = u.real(), left(n, count_ + k) = u.imag();
        right(n, k) = v.real(), right(n, count_ + k) = v.imag();
        right(size + n, k) = v.imag(), right(size + n, count_ + k) = -v.real();
      }
    }
    context_.interrupt.check();
    add_outer(products, 1, left, right);
    return products;
  }

  // An uplink power acts like the weight of a virtual antenna that only its user hears.
  void add_curvature(const Scope& scope, Table& curvature) {
    Indices rows =
        indices_where(length(scope.antennas), [&](Index row) { return scope.hessian_place(row) >= 0; });
    const Index real = length(rows), size = real + count_;
    Vector<double> amplitudes(count_);
    for (Index k = 0; k < count_; ++k) {
      const Index row = rows.emplace_back(length(scope.antennas) + k);
      amplitudes[k] = std::sqrt(scope.task.downlink[users_[k]]);
      for (Index i = 0; i < count_; ++i)
        set(mixed_, row, i, i == k), set(directions_, row, i, inverse_.at(i, k));
    }
    const auto stream = [&](Index n, Index k) { return get(directions_, rows[n], k) * amplitudes[k]; };
    const Table once = inner_products(
        size, [&](Index n, Index k) { return get(mixed_, rows[n], k); },
        [&](Index n, Index k) { return get(directions_, rows[n], k) - Number(n == real + k); });
    const Table twice = inner_products(size, stream, stream);
    const auto position = [&](Index n) { return n < real ? n : real + users_[n - real]; };
    for (Index m = 0; m < size; ++m) {
      for (Index n = m; n < size; ++n) {
        const double entry = once(n, m) * twice(n, m) + once(n, size + m) * twice(n, size + m);
        curvature(position(n), position(m)) += entry;
        if (n > m) curvature(position(m), position(n)) += entry;
      }
    }
  }

  KernelContext context_;
  const Channel& channel_;
  Index subcarrier_;
  const Index* users_;
  Index count_, packets_;
  Indices slots_;
  ErrorBlocks errors_;
  SmallInverse inverse_;
  OwnedRows<double> packed_, mixed_, directions_;  // a row for each antenna
  Table square_;
  Vector<double> outer_;
};

}  // namespace cfcore
