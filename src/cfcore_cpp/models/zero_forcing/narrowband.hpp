// Zero forcing on too few subcarriers to fill the lanes. They are taken one by one, with a lane for each
// antenna of a packet.
#pragma once

#include "kernels/small_inverse.hpp"
#include "models/zero_forcing/wideband.hpp"

namespace cfcore {

class Narrowband final : public ZeroForcingKernel {
  using Vec = Lanes<double>;
  using Entry = Complex<double>;
  static constexpr int lanes = Vec::count;
  static constexpr double epsilon = std::numeric_limits<double>::epsilon();

 public:
  explicit Narrowband(const KernelContext& context)
      : context_(context),
        channel_(context.channel),
        inverse_(channel_.schedule.most_users, context.interrupt),
        packed_{Packed(channel_), Packed(channel_)},
        solved_(packets_for(channel_.antennas), channel_.schedule.most_users),
        weighted_(channel_.schedule.most_users, packets_for(channel_.antennas)),
        on_(channel_.antennas),
        rest_(channel_.antennas),
        roots_(channel_.antennas + lanes),
        is_listed_(channel_.antennas) {}

  static bool suits(const Channel& channel) {
    return length(channel.schedule.order) <= std::max(1, lanes / 2);
  }

  bool offers_single() const override { return false; }
  Vector<double> user_costs(const double* weights) override { return fallback().user_costs(weights); }

  ZeroForcingReport run(const ZeroForcingTask& task) override {
    const Indices& wanted = task.hessian_antennas;
    if (task.writes && !wanted.empty()) return fallback().run(task);  // too rare to need speed
    context_.interrupt.check();
    sort_antennas(task);
    if (task.writes) context_.precoder.clear(channel_.precoder_entries());
    std::fill_n(task.hessian, length(wanted) * length(wanted), 0.0);
    ZeroForcingReport report;
    for (const Index subcarrier : channel_.schedule.order) {
      subcarrier_ = subcarrier, users_ = channel_.schedule.user_count_on(subcarrier);
      transpose_with_roots(pack({on_.data(), on_count_}), weighted_);
      inverse_.form(weighted_, users_, packets_for(on_count_));
      if (task.writes) inverse_.keep_matrix();
      const double condition = inverse_.invert(), error = epsilon * condition;
      if (!(error <= task.refine_above)) return fallback().run(task);
      report.error = std::max(report.error, error);
      if (rest_count_ > 0) solve({rest_.data(), rest_count_}, task);
      if (task.writes) {
        solve({on_.data(), on_count_}, task);
        write(task, condition, report);
      } else if (!wanted.empty()) {
        solve({wanted.data(), length(wanted)}, task);
        add_hessian(length(wanted), task.hessian);
      }
    }
    return report;
  }

 private:
  struct List {
    const Index* antennas;
    Index count;
  };

  struct Packed {
    explicit Packed(const Channel& channel)
        : rows(packets_for(channel.antennas), channel.schedule.most_users) {}

    OwnedRows<double> rows;  // (packet, user)
    Indices antennas;
    Index subcarrier = -1;
  };

  // The wideband kernel refines ill-conditioned channels, and finds those that are broken.
  Wideband& fallback() {
    if (!fallback_) fallback_ = std::make_unique<Wideband>(context_);
    return *fallback_;
  }

  // Finds the antennas that are on, and the rest: those that neither the precoder nor the Hessian needs.
  void sort_antennas(const ZeroForcingTask& task) {
    for (const Index antenna : task.hessian_antennas) is_listed_[antenna] = true;
    Index on = 0, rest = 0;
    for (const Index antenna : task.antennas) {
      const bool is_on = task.weights[antenna] > 0, is_listed = std::exchange(is_listed_[antenna], false);
      task.squared_slopes[antenna] = 0;
      on_[on] = rest_[rest] = antenna;
      roots_[on] = task.weights[antenna];
      on += is_on;
      rest += !(is_listed | (task.writes & is_on));
    }
    on_count_ = on, rest_count_ = rest;
    Vec::all(0).store(&roots_[on]);
    for (Index p = 0; p < on; p += lanes) root(Vec::load(&roots_[p])).store(&roots_[p]);
  }

  // Lanes past the last antenna repeat it.
  template <class Stored>
  CFCORE_KERNEL void pack_from(List list, Rows<double> packed) const {
    const Index* const users = channel_.schedule.users_on(subcarrier_);
    const Index* const column_of = channel_.column_of.data();
    const Index columns = channel_.columns, count = users_;
    const std::complex<Stored>* const start = channel_.row<Stored>(subcarrier_, 0);
    const double* const scales = channel_.scales_on(subcarrier_);
    for (Index first = 0; first < list.count; first += lanes) {
      Entry* const target = packed[first / lanes];
      const std::complex<Stored>* sources[lanes];
      unrolled(Size<lanes>{}, [&](int lane) {
        sources[lane] = start + column_of[list.antennas[std::min(first + lane, list.count - 1)]];
      });
      for (Index k = 0; k < count; ++k) {
        double scale[lanes];
        Vec::all(scales[users[k]]).store(scale);
        target[k] = gather<double>(sources, users[k] * columns, scale);
      }
    }
  }

  // Passes mostly ask for the same antennas as before, so two lists are kept.
  Rows<double> pack(List list) {
    const auto holds = [&](const Packed& packed) {
      return packed.subcarrier == subcarrier_ && std::equal(list.antennas, list.antennas + list.count,
                                                            packed.antennas.begin(), packed.antennas.end());
    };
    if (holds(packed_[latest_])) return packed_[latest_].rows;
    Packed& packed = packed_[latest_ = 1 - latest_];
    if (holds(packed)) return packed.rows;
    packed.subcarrier = subcarrier_;
    packed.antennas.assign(list.antennas, list.antennas + list.count);
    channel_.precision == Precision::full ? pack_from<double>(list, packed.rows)
                                          : pack_from<float>(list, packed.rows);
    return packed.rows;
  }

  // Of the antennas that are on.
  CFCORE_KERNEL void transpose_with_roots(Rows<double> source, Rows<double> target) const {
    for (Index packet = 0, packets = packets_for(on_count_), users = users_; packet < packets; ++packet) {
      const Vec root = Vec::load(&roots_[packet * lanes]);
      for (Index k = 0; k < users; ++k) target[k][packet] = source[packet][k] * root;
    }
  }

  // Leaves y in `solved_`, and adds to the task's sums.
  void solve(List list, const ZeroForcingTask& task) {
    apply_inverse(pack(list), list, task.squared_slopes);
    if (task.slope_terms) add_slope_terms(list, task.slope_terms);
  }

  CFCORE_KERNEL void apply_inverse(Rows<double> picked, List list, double* squared_slopes) {
    const Rows<double> solved = solved_;
    const Index users = users_;
    in_pairs(0, packets_for(list.count), [&](Index packet, auto width) {
      if (users > 64) context_.interrupt.check();
      Vec norms[2] = {};
      in_groups(0, users, [&](Index i, auto height) {
        const auto tile =
            row_products(inverse_.columns(i, height), height, from_row(picked, packet), width, 0, users);
        for_each_entry(tile, [&](int r, int c, Entry entry) {
          solved[packet + c][i + r] = entry.conj();
          norms[c] = norms[c] + entry.norm();
        });
      });
      double values[2 * lanes];
      norms[0].store(values), norms[1].store(values + lanes);
      const Index first = packet * lanes, count = std::min<Index>(width * lanes, list.count - first);
      for (Index lane = 0; lane < count; ++lane) squared_slopes[list.antennas[first + lane]] += values[lane];
    });
  }

  // The real part of an antenna's first entry.
  static const double* scalars(Rows<double> rows, Index position) {
    return reinterpret_cast<const double*>(rows[position / lanes]) + position % lanes;
  }

  void add_slope_terms(List list, double* slope_terms) const {
    const Index* const users = channel_.schedule.users_on(subcarrier_);
    for (Index p = 0; p < list.count; ++p) {
      const double* y = scalars(solved_, p);
      double* const own = slope_terms + list.antennas[p] * channel_.users;
      for (Index k = 0; k < users_; ++k, y += 2 * lanes) own[users[k]] += y[0] * y[0] + y[lanes] * y[lanes];
    }
  }

  // With u_nm = h_n^H y_m and v_nm = y_n^H y_m, it is 2 Re(u conj(v)).
  CFCORE_KERNEL void add_hessian(Index count, double* hessian) const {
    constexpr int together = tile_height / 2;
    const Rows<double> picked = packed_[latest_].rows, solved = solved_;
    const Index users = users_;
    for (Index n = 0; n < count; n += together) {
      check_now_and_then(n, context_.interrupt);
      Broadcast<2 * lanes, tile_height> left{{}, lanes};
      unrolled(Size<together>{}, [&](int r) {
        left.row[2 * r] = scalars(picked, n + r), left.row[2 * r + 1] = scalars(solved, n + r);
      });
      in_pairs(n / lanes, packets_for(count), [&](Index packet, auto width) {
        const auto tile = row_products(left, Size<tile_height>{}, from_row(solved, packet), width, 0, users);
        unrolled(Size<together>{}, [&](int r) {
          double values[2 * lanes];
          unrolled(width, [&](int c) {
            const Entry u = tile.at[2 * r][c], v = tile.at[2 * r + 1][c];
            (Vec::all(2) * (u.re * v.re + u.im * v.im)).store(values + c * lanes);
          });
          const Index first = packet * lanes, end = std::min<Index>(first + width * lanes, count), j = n + r;
          for (Index i = std::max(first, j); i < end; ++i)
            hessian[j + i * count] = hessian[i + j * count] += values[i - first];
        });
      });
    }
  }

  void write(const ZeroForcingTask& task, double condition, ZeroForcingReport& report) {
    const Precoder precoder = context_.precoder;
    const Index* const users = channel_.schedule.users_on(subcarrier_);
    for (Index p = 0; p < on_count_; ++p) {
      const Index row = (subcarrier_ * channel_.antennas + on_[p]) * channel_.users;
      const double* y = scalars(solved_, p);
      const double weight = task.weights[on_[p]];
      for (Index k = 0; k < users_; ++k, y += 2 * lanes)
        precoder.set(row + users[k], Number(y[0], -y[lanes]) * weight * task.magnitude);
    }
    const double imbalance = inverse_.imbalance(),
                 worst_case = worst_residual(users_, on_count_, condition * imbalance);
    report.add(measure_residual(
        worst_case, std::sqrt(imbalance), on_count_, precoder.precision,
        [&] { return inverse_.squared_residual(); }, [&] { return squared_residual(); }));
  }

  // max |h W - I|^2
  CFCORE_KERNEL double squared_residual() {
    const Index packets = packets_for(on_count_), users = users_;
    const OwnedRows<double> sent(users, packets);
    transpose_with_roots(solved_, sent);
    double worst = 0;
    for_each_product<double>(weighted_, sent, users, packets, context_.interrupt,
                             [&](Index i, Index j, Entry entry) {
                               worst = std::max(worst, std::norm(sum_of(entry) - Number(i == j)));
                             });
    return worst;
  }

  KernelContext context_;
  const Channel& channel_;
  SmallInverse inverse_;
  Packed packed_[2];
  int latest_ = 0;
  OwnedRows<double> solved_;    // (packet, user)
  OwnedRows<double> weighted_;  // (user, packet): h of the antennas that are on, times `roots_`
  Indices on_, rest_;
  Vector<double> roots_;
  Vector<char> is_listed_;
  Index on_count_ = 0, rest_count_ = 0, subcarrier_ = 0, users_ = 0;
  std::unique_ptr<Wideband> fallback_;
};

}  // namespace cfcore
