// The directions and the receivers of one block of bundles. kernel.hpp has the problem, and gains.hpp the
// step.
//
// Factor the prices of power and of leakage as  X^-1 + sum of price C = X^-1/2 L L^H X^-1/2.  Let F have the
// rows sqrt(price) h X^1/2 L^-H, of which the rows J are stream j's, one for each subcarrier. The new
// direction is v_j = X^1/2 L^-H z, where on the antennas of j's cluster, and with b = pull / sqrt(price),
//
//   z = (I + F^H F - F_J^H F_J)^-1 F_J^H b = (I + F^H F)^-1 F_J^H E^-1 b,   E = ((I + F F^H)^-1)_JJ.
//
// So one factor serves all streams of a cluster: that of I + F F^H or of I + F^H F, whichever is smaller.
// Only where E would be about as large as that does each stream factor its own matrix.
#pragma once

#include "kernels/factor.hpp"
#include "models/rates/bundles.hpp"
#include "models/rates/gains.hpp"

namespace cfcore {

// The antennas of positive weight, and how they fall into APs and clusters. A position counts these alone.
struct ActiveAntennas {
  struct Ap {
    Index number, first, size;  // its positions
  };
  struct Cluster {
    Indices positions, streams;
  };

  ActiveAntennas(Indices on, const StreamLayout& layout, const Deployment& deployment)
      : antennas(std::move(on)) {
    off = indices_where(length(deployment.ap_of),
                        [&](Index n) { return !std::binary_search(antennas.begin(), antennas.end(), n); });
    for (Index p = 0; p < length(antennas); ++p) {
      const Index ap = deployment.ap_of[antennas[p]];
      if (aps.empty() || aps.back().number != ap) aps.push_back({ap, p, 0});
      ++aps.back().size;
    }
    for (Index j = 0; j < layout.streams(); ++j) {
      const Index row = layout.first_row[layout.user_of_stream[j]], own = deployment.cluster_of[row];
      clusters.resize(std::max(length(clusters), own + 1));
      if (clusters[own].streams.empty())
        clusters[own].positions =
            indices_where(length(antennas), [&](Index p) { return deployment.may_serve(row, antennas[p]); });
      clusters[own].streams.push_back(j);
    }
  }

  Indices antennas, off;
  Vector<Ap> aps;
  Vector<Cluster> clusters;
};

// One block's part of everything that lasts between passes.
template <class Real>
struct BundleJob {
  const BundleBlock<Real>& block;
  const ActiveAntennas& active;
  const Lanes<Real>*prices, *root_weights;  // 1 / x and the root of x, for each position
  Rows<Real> channel;                       // as `pack_bundles` leaves it
  Rows<Real> receivers;                     // row q S + j holds u, with an entry for each of the user's rows
  Rows<Real> directions;                    // a row for each stream, with an entry for every antenna
  // The receivers times their pulls, as the last step used them, and without its momentum.
  Rows<Real> last_weighted, last_plain;
};

template <class Real>
class BundleSolver {
  using Vec = Lanes<Real>;
  using Entry = Complex<Real>;
  using Job = BundleJob<Real>;
  static constexpr int singular_vector_steps = 4;  // of orthogonal iteration; a start need not be exact
  static constexpr double tiny = Smallest<Real>::square;

 public:
  // `depth` is the size of the largest bundle.
  BundleSolver(const KernelContext& context, const StreamLayout& layout, const Deployment& deployment,
               Index depth)
      : channel_(context.channel),
        layout_(layout),
        deployment_(deployment),
        interrupt_(context.interrupt),
        rows_(channel_.users),
        streams_(layout.streams()),
        largest_(std::max({std::min(depth * streams_, channel_.antennas), deployment.covariance_size})),
        most_rows_(std::max(std::min(2 * depth, channel_.antennas), rows_)),
        all_(all_indices(std::max(streams_, channel_.antennas))),
        scaled_(depth * streams_, channel_.antennas),
        in_cluster_(depth * streams_, channel_.antennas),
        transposed_(channel_.antennas, depth * streams_),
        factor_(largest_, largest_),
        half_solved_(depth, largest_),
        small_(most_rows_, most_rows_),
        vector_(1, std::max(most_rows_, largest_)),
        solved_(streams_, largest_),
        next_(streams_, channel_.antennas),
        received_(streams_, depth * rows_),
        error_factors_(channel_.antennas, deployment.covariance ? deployment.covariance_size : 1),
        root_weights_(channel_.antennas),
        row_values_(rows_),
        pulls_(depth * streams_),
        leakage_(streams_ * rows_) {}

  // Orthogonal iteration on each user's rows, stacked over the bundle.
  void start(const Job& job) {
    const Index count = length(job.active.antennas), depth = job.block.depth();
    for (const ActiveAntennas::Cluster& cluster : job.active.clusters) {
      for (const Index j : cluster.streams) {
        const Index user = layout_.user_of_stream[j], first = layout_.first_row[user],
                    own = layout_.rows_of(user);
        Entry* const v = next_[j];
        const int steps = depth * own > 1 ? singular_vector_steps : 0;
        for (int step = 0; step <= steps; ++step) {
          Entry* const shares = received_[0];
          for (Index m = 0; m < depth * own; ++m) {
            const Entry* const row = job.channel[m / own * rows_ + first + m % own];
            // The first shares differ between the streams, and are unlikely to cancel.
            const double phase = static_cast<Real>(m * m + m * (j + 1));
            shares[m] =
                step > 0 ? inner(row, v, count) : Entry{Vec::all(std::cos(phase)), Vec::all(std::sin(phase))};
          }
          std::fill_n(v, count, Entry::zero());
          for (Index m = 0; m < depth * own; ++m) {
            const Entry* const row = job.channel[m / own * rows_ + first + m % own];
            for (const Index p : cluster.positions) v[p] = v[p] + row[p] * shares[m];
          }
          for (Index i = layout_.first_stream[user]; i < j; ++i) {
            const Entry along = inner(next_[i], v, count);
            for (Index p = 0; p < count; ++p) v[p] = v[p] - next_[i][p] * along;
          }
          normalise(v, count);
        }
        store(job, j, Vec::all(1));
      }
    }
  }

  void step_directions(const Job& job, const DirectionStep<Real>& step) {
    const Index count = length(job.active.antennas);
    steer_receivers(job, step);
    factor_errors(job, step);
    scale_rows(job, step);
    for (const ActiveAntennas::Cluster& cluster : job.active.clusters) {
      if (length(cluster.positions) < count) {
        for (const Index j : cluster.streams) std::fill_n(next_[j], count, Entry::zero());
      }
      if (!cluster.streams.empty() && !cluster.positions.empty()) solve_cluster(job, cluster);
    }
    for (Index j = 0; j < streams_ && deployment_.covariance; ++j) {
      for (const ActiveAntennas::Ap& ap : job.active.aps)
        substitute_backward<Real>(from_row<Real>(error_factors_, ap.first), ap.size, next_[j] + ap.first);
    }
  }

  // Earlier steps are forgotten, since they may belong to another point.
  void keep_directions(const Job& job) {
    std::fill(root_weights_.begin(), root_weights_.end(), Vec::all(1));
    for (const Rows<Real> rows : {job.last_weighted, job.last_plain})
      std::fill_n(rows[0], job.block.depth() * streams_ * rows.stride, Entry::zero());
    for (Index j = 0; j < streams_; ++j) {
      for (Index p = 0; p < length(job.active.antennas); ++p)
        next_[j][p] = job.directions[j][job.active.antennas[p]];
    }
  }

  // After `step_directions` or `keep_directions`, which leave the directions in `next_` but for the factors
  // in `root_weights_`.
  CFCORE_KERNEL void find_receivers(const Job& job, const Vec* powers, StreamGains<Real>& gains) {
    const Index count = length(job.active.antennas);
    for (Index j = 0; j < streams_; ++j) {
      Entry* const v = next_[j];
      Vec squares = Vec::all(tiny), price = Vec::all(0), last_price = Vec::all(0);
      for (Index p = 0; p < count; ++p) {
        const Index n = job.active.antennas[p];
        const Vec square = (v[p] = v[p] * root_weights_[p]).norm(), per_watt = job.prices[p];
        squares = squares + square;
        price = price + square * per_watt;
        last_price = last_price + job.directions[j][n].norm() * per_watt;
      }
      store(job, j, Vec::all(1) / root(squares));
      gains.price[j] = price / squares;
      gains.last_price[j] = last_price;
    }
    multiply_rows<Real>(next_, all_.data(), streams_, job.channel, job.block.depth() * rows_, count,
                        received_, interrupt_);
    find_leakage(job);
    for (Index q = 0; q < job.block.depth(); ++q) {
      for (Index user = 0; user < layout_.users(); ++user) receive(job, q, user, powers, gains);
    }
  }

 private:
  bool has_errors() const { return deployment_.covariance || deployment_.variance; }
  Vec inverse_noise(const Job& job, Index q, Index row) const {
    const Vec scale =
        job.block.in_lanes(q, [&](int lane) { return channel_.scale(job.block.first[lane] + q, row); });
    return scale * scale;
  }
  // Entry (a, b) of a row's error covariance, for two positions of an AP.
  Number covariance(const Job& job, Index row, const ActiveAntennas::Ap& ap, Index a, Index b) const {
    const Index size = deployment_.covariance_size, first = deployment_.first_antenna[ap.number];
    const Index* const own = &job.active.antennas[ap.first];
    return deployment_
        .covariance[((row * deployment_.aps() + ap.number) * size + own[a] - first) * size + own[b] - first];
  }

  // left^H right
  static Entry inner(const Entry* left, const Entry* right, Index count) {
    Entry sum = Entry::zero();
    for (Index p = 0; p < count; ++p) sum = sum + left[p].conj() * right[p];
    return sum;
  }
  static Vec inverse_norm(const Entry* v, Index count) {
    Entry squares = Entry::zero();
    for (Index p = 0; p < count; ++p)
      squares = {squares.re + v[p].re * v[p].re, squares.im + v[p].im * v[p].im};
    return Vec::all(1) / root(squares.re + squares.im + Vec::all(tiny));
  }
  static void normalise(Entry* v, Index count) {
    const Vec scale = inverse_norm(v, count);
    for (Index p = 0; p < count; ++p) v[p] = v[p] * scale;
  }
  // Scales a stream's row of `next_`, and makes it the direction.
  void store(const Job& job, Index stream, Vec scale) {
    Entry *const v = next_[stream], *const direction = job.directions[stream];
    for (Index p = 0; p < length(job.active.antennas); ++p)
      direction[job.active.antennas[p]] = v[p] = v[p] * scale;
    for (const Index n : job.active.off) direction[n] = Entry::zero();
  }

  // Replaces the receivers by those that the step uses, and finds their pulls over the roots of the prices.
  void steer_receivers(const Job& job, const DirectionStep<Real>& step) {
    const Vec share = step.share, momentum = step.momentum;
    for (Index j = 0; j < streams_; ++j) {
      const Index user = layout_.user_of_stream[j], own = layout_.rows_of(user);
      Vec squares = Vec::all(tiny);
      for (Index q = 0; q < job.block.depth(); ++q) {
        const Vec pull = step.pull[q * streams_ + j];
        squares = squares + pull * pull;
      }
      const Vec scale = share / root(squares);
      for (Index q = 0; q < job.block.depth(); ++q) {
        const Index i = q * streams_ + j;
        for (Index a = 0; a < own; ++a) {
          const Entry next =
              job.receivers[i][a] * (step.pull[i] * scale) + job.last_weighted[i][a] * (Vec::all(1) - share);
          job.last_weighted[i][a] = next + (next - job.last_plain[i][a]) * momentum;
          job.last_plain[i][a] = next;
        }
        const Vec inverse = inverse_norm(job.last_weighted[i], own);
        for (Index a = 0; a < own; ++a) job.receivers[i][a] = job.last_weighted[i][a] * inverse;
        const Vec root_price = step.root_price[q * streams_ + j];
        pulls_[i] = root_price / (inverse * (root_price * root_price + Vec::all(tiny)));
      }
    }
  }

  // Finds L for each AP. Variances make it diagonal, and then it joins the roots of the weights.
  void factor_errors(const Job& job, const DirectionStep<Real>& step) {
    std::copy_n(job.root_weights, length(job.active.antennas), root_weights_.data());
    if (!has_errors()) return;
    Vec* const prices = row_values_.data();  // of each row's error
    std::fill_n(prices, rows_, Vec::all(0));
    for (Index q = 0; q < job.block.depth(); ++q) {
      for (Index j = 0; j < streams_; ++j) {
        const Vec root_price = step.root_price[q * streams_ + j];
        const Index user = layout_.user_of_stream[j], first = layout_.first_row[user];
        for (Index row = first; row < layout_.first_row[user + 1]; ++row)
          prices[row] = prices[row] + (job.receivers[q * streams_ + j][row - first] * root_price).norm() *
                                          inverse_noise(job, q, row);
      }
    }
    for (const ActiveAntennas::Ap& ap : job.active.aps) {
      Vec* const roots = &root_weights_[ap.first];
      if (deployment_.variance) {
        Vec sum = Vec::all(0);
        for (Index row = 0; row < rows_; ++row)
          sum = sum + prices[row] * Vec::all(deployment_.variance[row * deployment_.aps() + ap.number]);
        for (Index a = 0; a < ap.size; ++a)
          roots[a] = roots[a] / root(Vec::all(1) + sum * roots[a] * roots[a]);
        continue;
      }
      const Rows<Real> matrix = from_row<Real>(error_factors_, ap.first);
      for (Index a = 0; a < ap.size; ++a) {
        for (Index b = 0; b <= a; ++b) {
          Entry sum = Entry::zero();
          for (Index row = 0; row < rows_; ++row) {
            const Number entry = covariance(job, row, ap, a, b);
            sum = sum + Entry{Vec::all(entry.real()), Vec::all(entry.imag())} * prices[row];
          }
          matrix[a][b] = sum * (roots[a] * roots[b]);
        }
        matrix[a][a].re = matrix[a][a].re + Vec::all(1);
      }
      factorize<Real>(matrix, matrix, ap.size, interrupt_);
    }
  }

  // Row j B + q of `scaled_` gets the conjugate of F's row for stream j on subcarrier q.
  void scale_rows(const Job& job, const DirectionStep<Real>& step) {
    const Index count = length(job.active.antennas), depth = job.block.depth();
    for (Index j = 0; j < streams_; ++j) {
      const Index user = layout_.user_of_stream[j], first = layout_.first_row[user];
      for (Index q = 0; q < depth; ++q) {
        const Vec root_price = step.root_price[q * streams_ + j];
        Entry* const target = scaled_[j * depth + q];
        for (Index row = first; row < layout_.first_row[user + 1]; ++row) {
          const Entry share = job.receivers[q * streams_ + j][row - first] * root_price;
          const Entry* const source = job.channel[q * rows_ + row];
          for (Index p = 0; p < count; ++p) {
            const Entry term = source[p] * share * root_weights_[p];
            target[p] = row == first ? term : target[p] + term;
          }
        }
      }
    }
    if (!deployment_.covariance) return;
    for (const ActiveAntennas::Ap& ap : job.active.aps) {
      const Rows<Real> factor = from_row<Real>(error_factors_, ap.first);
      for (Index m = 0; m < depth * streams_; ++m)
        substitute_forward<Real>(factor, ap.size, scaled_[m] + ap.first, scaled_[m] + ap.first);
    }
  }

  // Leaves z in `next_`. Products of rows give the conjugates of the matrices, and so of their factors.
  void solve_cluster(const Job& job, const ActiveAntennas::Cluster& cluster) {
    const Index count = length(cluster.positions), depth = job.block.depth(), height = depth * streams_;
    const bool over_rows = height <= count, is_whole = count == length(job.active.antennas);
    const Rows<Real> own = is_whole ? Rows<Real>(scaled_) : Rows<Real>(in_cluster_);
    for (Index m = 0; m < height && !(is_whole && over_rows); ++m) {
      for (Index c = 0; c < count; ++c) {
        if (!is_whole) own[m][c] = scaled_[m][cluster.positions[c]];
        if (!over_rows) transposed_[c][m] = own[m][c].conj();
      }
    }
    const Index size = over_rows ? height : count;
    lower_square(over_rows ? own : Rows<Real>(transposed_), size, over_rows ? count : height, 1, 1, factor_);
    if (!over_rows && 2 * depth > count + 1) return solve_each_stream(cluster, depth);
    factorize<Real>(factor_, factor_, size, interrupt_);

    for (Index s = 0; s < length(cluster.streams); ++s) {
      const Index j = cluster.streams[s], first = over_rows ? j * depth : 0;
      for (Index q = 0; q < depth; ++q) {
        if (over_rows) {
          std::fill_n(half_solved_[q], size, Entry::zero());
          half_solved_[q][first + q].re = Vec::all(1);
        } else {
          std::copy_n(own[j * depth + q], size, half_solved_[q]);
        }
        vector_[0][q] = {pulls_[q * streams_ + j], Vec::all(0)};
      }
      substitute_rows(depth, first, size);
      if (depth > 1) {  // otherwise E is a number, which does not change the direction
        lower_square(half_solved_, depth, size, over_rows ? 0 : 1, over_rows ? 1 : -1, small_);
        factorize<Real>(small_, small_, depth, interrupt_);
        solve_with_factor<Real>(small_, depth, vector_[0]);
      }
      Entry* const solved = solved_[s];
      std::fill_n(solved, size, Entry::zero());
      for (Index q = 0; q < depth; ++q) {
        for (Index k = first; k < size; ++k)
          solved[k] = solved[k] + half_solved_[q][k].conj() * vector_[0][q];
      }
      substitute_backward<Real>(factor_, size, solved);
      for (Index c = 0; c < count && !over_rows; ++c) next_[j][cluster.positions[c]] = solved[c].conj();
    }
    if (over_rows) combine_rows(own, height, cluster);
  }

  // `factor_` holds the conjugate of I + F^H F.
  void solve_each_stream(const ActiveAntennas::Cluster& cluster, Index depth) {
    const Index count = length(cluster.positions);
    Entry* const solved = solved_[0];
    for (const Index j : cluster.streams) {
      const Rows<Real> own{transposed_[0] + j * depth, transposed_.stride};
      lower_square(own, count, depth, 0, -1, small_);
      for (Index c = 0; c < count; ++c) {
        for (Index k = 0; k <= c; ++k) small_[c][k] = small_[c][k] + factor_[c][k];
        solved[c] = Entry::zero();
        for (Index q = 0; q < depth; ++q) solved[c] = solved[c] + own[c][q] * pulls_[q * streams_ + j];
      }
      factorize<Real>(small_, small_, count, interrupt_);
      solve_with_factor<Real>(small_, count, solved);
      for (Index c = 0; c < count; ++c) next_[j][cluster.positions[c]] = solved[c].conj();
    }
  }

  // z = F^H times the conjugate of each row of `solved_`.
  CFCORE_KERNEL void combine_rows(Rows<Real> rows, Index height, const ActiveAntennas::Cluster& cluster) {
    in_groups(0, length(cluster.positions), [&](Index first, auto positions) {
      check_now_and_then(first, interrupt_);
      in_pairs(0, length(cluster.streams), [&](Index s, auto streams) {
        const auto tile = row_products(Columns<Real>{rows, first}, positions, from_row<Real>(solved_, s),
                                       streams, 0, height);
        for_each_entry(tile, [&](int c, int r, Entry z) {
          next_[cluster.streams[s + r]][cluster.positions[first + c]] = z;
        });
      });
    });
  }

  // The lower triangle of  diagonal I + sign a a^H.
  CFCORE_KERNEL void lower_square(Rows<Real> a, Index size, Index depth, double diagonal, double sign,
                                  Rows<Real> out) {
    outer_square<false>(a, size, depth, interrupt_,
                        [&](Index i, Index j, Entry sum) { out[i][j] = sum * Vec::all(sign); });
    for (Index i = 0; i < size; ++i) out[i][i].re = out[i][i].re + Vec::all(diagonal);
  }

  // Applies the inverse of `factor_`'s conjugate to rows of `half_solved_` that are zero before `first`.
  CFCORE_KERNEL void substitute_rows(Index count, Index first, Index size) {
    const Rows<Real> rows = half_solved_, factor = factor_;
    const auto substitute = [&](Index q, auto height) {
      for (Index i = first; i < size; ++i) {
        const auto known = row_products(from_row(rows, q), height, from_row(factor, i), Size<1>{}, first, i);
        for_each_entry(
            known, [&](int r, int, Entry sum) { rows[q + r][i] = (rows[q + r][i] - sum) * factor[i][i].re; });
      }
    };
    Index q = 0;
    for (; q + 4 <= count; q += 4) substitute(q, Size<4>{});  // enough sums to keep the processor busy
    in_pairs(q, count, substitute);
  }

  // v_j^H C v_j for each stream and row, before the noise is divided out.
  void find_leakage(const Job& job) {
    std::fill(leakage_.begin(), leakage_.end(), Vec::all(0));
    if (!has_errors()) return;
    for (const ActiveAntennas::Ap& ap : job.active.aps) {
      for (Index j = 0; j < streams_; ++j) {
        if (!deployment_.serves(ap.number, layout_.first_row[layout_.user_of_stream[j]])) continue;
        const Entry* const v = next_[j] + ap.first;
        Vec* const sums = &leakage_[j * rows_];
        if (deployment_.variance) {
          const Vec power = inner(v, v, ap.size).re;
          for (Index row = 0; row < rows_; ++row)
            sums[row] =
                sums[row] + power * Vec::all(deployment_.variance[row * deployment_.aps() + ap.number]);
          continue;
        }
        for (Index a = 0; a < ap.size; ++a) {
          for (Index b = 0; b <= a; ++b) {
            const Entry product = v[a].conj() * v[b] * Vec::all(a == b ? 1 : 2);
            for (Index row = 0; row < rows_; ++row) {
              const Number entry = covariance(job, row, ap, a, b);
              sums[row] =
                  sums[row] + product.re * Vec::all(entry.real()) - product.im * Vec::all(entry.imag());
            }
          }
        }
      }
    }
  }

  // With y_i = H v_i and R = I + diag(leakage) + sum of p_i y_i y_i^H, stream j's receiver is along R^-1 y_j.
  void receive(const Job& job, Index q, Index user, const Vec* powers, StreamGains<Real>& gains) {
    const Index first = layout_.first_row[user], own = layout_.rows_of(user);
    const auto heard = [&](Index i) { return received_[i] + q * rows_ + first; };
    Vec* const noise_scale = row_values_.data();
    for (Index a = 0; a < own; ++a)
      noise_scale[a] = has_errors() ? inverse_noise(job, q, first + a) : Vec::all(0);
    const auto leaked = [&](Index i, Index a) { return leakage_[i * rows_ + first + a] * noise_scale[a]; };
    if (own > 1) {
      for (Index a = 0; a < own; ++a) {
        std::fill_n(small_[a], a + 1, Entry::zero());
        small_[a][a].re = Vec::all(1);
        for (Index i = 0; i < streams_; ++i) {
          const Entry scaled = heard(i)[a] * powers[i];
          for (Index b = 0; b <= a; ++b) small_[a][b] = small_[a][b] + scaled * heard(i)[b].conj();
          small_[a][a].re = small_[a][a].re + leaked(i, a) * powers[i];
        }
      }
      factorize<Real>(small_, small_, own, interrupt_);
    }
    for (Index j = layout_.first_stream[user]; j < layout_.first_stream[user + 1]; ++j) {
      Entry* const u = job.receivers[q * streams_ + j];
      std::copy_n(heard(j), own, u);
      // A stream that is not heard at all listens on its first antenna.
      u[0].re = u[0].re + Vec::all(Smallest<Real>::amplitude);
      if (own > 1) solve_with_factor<Real>(small_, own, u);
      normalise(u, own);
      for (Index i = 0; i < streams_; ++i) {
        const Vec through = inner(u, heard(i), own).norm();
        Vec coupling = i == j ? Vec::all(0) : through;
        for (Index a = 0; has_errors() && a < own; ++a) coupling = coupling + u[a].norm() * leaked(i, a);
        if (i == j) gains.gain[q * streams_ + j] = through;
        gains.coupling[(q * streams_ + j) * streams_ + i] = coupling;
      }
    }
  }

  const Channel& channel_;
  const StreamLayout& layout_;
  const Deployment& deployment_;
  Interrupt& interrupt_;
  Index rows_, streams_;
  Index largest_, most_rows_;  // the sizes of a cluster's factor, and of a stream's or a user's
  Indices all_;
  OwnedRows<Real> scaled_, in_cluster_, transposed_;  // conj(F), its columns in a cluster, and their F^T
  OwnedRows<Real> factor_, half_solved_, small_, vector_, solved_;
  OwnedRows<Real> next_;           // the directions, on the active antennas
  OwnedRows<Real> received_;       // (streams, subcarriers and rows): H v
  OwnedRows<Real> error_factors_;  // each AP's L, from the row of its first position
  Vector<Vec> root_weights_, row_values_, pulls_, leakage_;
};

}  // namespace cfcore
