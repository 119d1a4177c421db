// Team MMSE precoding. APs that work alone know only each other's means over one band. With R_l the inverse
// of AP l's mean MSE matrix, a cluster's mean c_j is (I + sum_l (R_l - I))^-1 e_j. AP l then aims at R_l c_j
// in place of the e_j of kernel.hpp. See "SINR targets" in docs/how-it-works/solver.md.
//
// A complex vector is held here as the real one [re; im], and a matrix as its columns.
#pragma once

#include "kernels/dense.hpp"
#include "kernels/small_inverse.hpp"
#include "models/sinr/group.hpp"

namespace cfcore {

class TeamStatistics {
 public:
  explicit TeamStatistics(const Deployment& deployment) : deployment_(deployment), gains_(deployment.aps()) {}

  // Starts a band, on which all APs are off until they are set: their R is I. The memory stays for the next.
  void begin(const Index* users, Index user_count, Index samples) {
    users_ = users, size_ = user_count, samples_ = static_cast<double>(samples);
    is_set_.assign(deployment_.aps(), false);
    clusters_.resize(size_);
    ap_conditions_.assign(deployment_.aps(), 0), cluster_conditions_.assign(size_, 0);
    leader_.assign(size_, 0);
    for (Index slot = 0; slot < size_; ++slot) {
      while (deployment_.cluster_of[users[leader_[slot]]] != deployment_.cluster_of[users[slot]])
        ++leader_[slot];
    }
  }

  // From the sums of the AP's MSE matrices, or of each less I, in the tiles of hessian.hpp.
  template <class Real>
  void set_ap(Index ap, const Real* real, const Real* imaginary, bool is_less_unit, SmallInverse& inverse) {
    const double share = 1 / samples_;
    inverse.assign(size_, [&](Index i, Index j) {
      const Index at = hessian_offset(i, j);
      return i == j ? Number(share * real[at] + is_less_unit) : share * Number(real[at], imaginary[at]);
    });
    ap_conditions_[ap] = invert(inverse, gains_[ap]);
    is_set_[ap] = true;
  }

  // After all APs, for each column. That column of all their matrices fits in the cache.
  CFCORE_KERNEL void sum_column(Index column) {
    for (Index slot = 0; slot < size_; ++slot) {
      if (leader_[slot] != slot) continue;
      double* const sum = &clusters_[slot](0, column);
      std::fill_n(sum, 2 * size_, 0);
      sum[column] = 1;
      for (const Index ap : members_[slot]) {
        const double own = sum[column] + (gains_[ap](column, column) - 1);
        add_scaled(sum, 1, &gains_[ap](0, column), 2 * size_);
        sum[column] = own;
      }
    }
  }

  // Between the APs and the columns.
  void find_members() {
    members_.resize(size_);
    for (Index slot = 0; slot < size_; ++slot) {
      if (leader_[slot] != slot) continue;
      clusters_[slot].resize(2 * size_, size_);
      members_[slot] = indices_where(
          deployment_.aps(), [&](Index ap) { return is_set_[ap] && deployment_.serves(ap, users_[slot]); });
    }
  }

  // After all columns, for every slot.
  void set_cluster(Index slot, SmallInverse& inverse) {
    if (leader_[slot] != slot) return;
    Table& sum = clusters_[slot];
    inverse.assign(size_,
                   [&](Index i, Index j) { return Number(sum(i, j), i == j ? 0 : sum(size_ + i, j)); });
    cluster_conditions_[slot] = invert(inverse, sum);
  }

  // How much R magnifies an error in a mean. At worst, a cluster's inverse magnifies the rounding of each R
  // again. That is seldom reached, and would show in the measured precoder. A share of it counts, so that a
  // search for uplink powers ends before the inverses have lost every digit.
  double condition(Precision of_means) const {
    double largest = 0;
    for (Index ap = 0; ap < deployment_.aps(); ++ap) {
      double trace = 0;
      for (Index k = 0; is_set_[ap] && k < size_; ++k) trace += gains_[ap](k, k);
      largest = std::isnan(trace) ? infinity : std::max(largest, trace);
    }
    const auto worst = [](const Vector<double>& values) {
      return *std::max_element(values.begin(), values.end());
    };
    constexpr double counted_share = 1e-3;
    return largest + counted_share * worst(ap_conditions_) * worst(cluster_conditions_) *
                         epsilon(Precision::full) / epsilon(of_means);
  }

  Number mean_mse(Index slot, Index stream) const {
    const Table& inverse = clusters_[leader_[stream]];
    return {inverse(slot, stream), inverse(size_ + slot, stream)};
  }

  // Sets the centres and the aims of the AP's streams.
  void aim(Index ap, Group& group) const {
    const Index streams = length(group.streams);
    group.centres.resize(streams * size_);
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < size_; ++k) group.centres[j * size_ + k] = mean_mse(k, group.streams[j]);
    }
    group.aims = group.centres;
    if (!is_set_[ap]) return;
    Table product(2 * size_, 2 * streams);  // of R with each real part, and then with each imaginary one
    for (Index part = 0; part < 2; ++part) {
      add_product({2 * size_, streams, size_, 1, gains_[ap].values.data(), 2 * size_,
                   reinterpret_cast<const double*>(group.centres.data()) + part, 2 * size_, 2,
                   &product(0, part * streams), 2 * size_});
    }
    for (Index j = 0; j < streams; ++j) {
      for (Index k = 0; k < size_; ++k)
        group.aims[j * size_ + k] = {product(k, j) - product(size_ + k, streams + j),
                                     product(size_ + k, j) + product(k, streams + j)};
    }
  }

  // The room that `add_ap_response` needs for the virtual rows, which all APs share, and for the antennas.
  Table make_coupling(Index rows) const { return {rows, 2 * size_ * size_}; }

  // A change at one AP moves its mean, to which it answers itself. The rest is noted for the clusters.
  template <class Real>
  void add_ap_response(Index ap, const Group& group, const Real* coupling, Table& of_antennas,
                       Table& of_users, Table& curvature) const {
    const Index real_rows = length(group.hessian_rows), rows = real_rows + size_;
    const Table gain = is_set_[ap] ? as_real(gains_[ap]) : Table();
    Table square(rows, rows), moved(rows, 2 * size_);
    for (const Index stream : group.streams) {
      for (Index a = 0; a < rows; ++a) {
        for (Index k = 0; k < size_; ++k, coupling += 2)
          moved(a, k) = coupling[0] / samples_, moved(a, size_ + k) = coupling[1] / samples_;
      }
      Table answered = is_set_[ap] ? Table(rows, 2 * size_) : moved;
      if (is_set_[ap]) add_outer(answered, 1, moved, gain);
      add_outer(square, -samples_, answered, moved);
      for (Index k = 0, column = 2 * size_ * stream; k < 2 * size_; ++k, ++column) {
        for (Index a = 0; a < real_rows; ++a) of_antennas(group.hessian_places[a], column) = answered(a, k);
        for (Index a = 0; a < size_; ++a) of_users(a, column) += answered(real_rows + a, k);
      }
    }
    add_at(square, group.hessian_places, curvature);
  }

  // Adds to the Hessian how all APs of a cluster answer a change in the mean of one stream.
  void add_cluster_response(Index stream, const Indices& antennas, const Table& of_antennas,
                            const Table& of_users, Table& curvature) const {
    Indices places = indices_where(length(antennas), [&](Index p) {
      return deployment_.serves(deployment_.ap_of[antennas[p]], users_[stream]);
    });
    const Index real_rows = length(places), rows = real_rows + size_;
    Table moved(rows, 2 * size_), answered(rows, 2 * size_), square(rows, rows);
    for (Index k = 0, column = 2 * size_ * stream; k < 2 * size_; ++k, ++column) {
      for (Index a = 0; a < real_rows; ++a) moved(a, k) = of_antennas(places[a], column);
      std::copy_n(&of_users(0, column), size_, &moved(real_rows, k));
    }
    add_outer(answered, 1, moved, as_real(clusters_[leader_[stream]]));
    add_outer(square, samples_, answered, moved);
    for (Index slot = 0; slot < size_; ++slot) places.push_back(length(antennas) + users_[slot]);
    add_at(square, places, curvature);
  }

 private:
  // Returns the condition. Every entry becomes NaN if the matrix is not positive definite.
  double invert(SmallInverse& inverse, Table& found) const {
    found.resize(2 * size_, size_);
    const double condition = inverse.invert();
    condition < infinity ? inverse.copy_to(found) : std::fill(found.values.begin(), found.values.end(), NAN);
    return condition;
  }

  // The real matrix [re, -im; im, re], which acts on [re; im] as the complex one does.
  Table as_real(Table matrix) const {
    matrix.resize(2 * size_, 2 * size_);
    for (Index j = 0; j < size_; ++j) {
      for (Index i = 0; i < size_; ++i)
        matrix(i, size_ + j) = -matrix(size_ + i, j), matrix(size_ + i, size_ + j) = matrix(i, j);
    }
    return matrix;
  }

  static void add_at(const Table& square, const Indices& places, Table& sum) {
    for (Index j = 0; j < square.columns; ++j) {
      for (Index i = 0; i < square.rows; ++i) sum(places[i], places[j]) += square(i, j);
    }
  }

  const Deployment& deployment_;
  Vector<double> ap_conditions_, cluster_conditions_;  // of the matrices that were inverted
  const Index* users_ = nullptr;
  Index size_ = 0;
  double samples_ = 1;
  Vector<Table> gains_;  // R for each AP
  Vector<char> is_set_;
  Indices leader_;  // for each slot, the first one with the same cluster. For each of those:
  Vector<Table> clusters_;
  Vector<Indices> members_;  // its APs that are set
};

}  // namespace cfcore
