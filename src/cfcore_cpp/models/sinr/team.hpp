// Team MMSE precoding. APs that work alone know only each other's means over one band. With R_l the inverse
// of AP l's mean MSE matrix, a cluster's mean c_j is (I + sum_l (R_l - I))^-1 e_j. AP l then aims at R_l c_j
// in place of the e_j of kernel.hpp. See "SINR targets" in docs/how-it-works/solver.md.
//
// A complex matrix is held here as the real one [re, -im; im, re], and a vector as [re; im].
#pragma once

#include "kernels/dense.hpp"
#include "models/sinr/group.hpp"

namespace cfcore {

class TeamStatistics {
 public:
  TeamStatistics(const Deployment& deployment, const Index* users, Index user_count, Index samples)
      : deployment_(deployment),
        users_(users),
        size_(user_count),
        samples_(static_cast<double>(samples)),
        gains_(deployment.aps()),
        clusters_(user_count),
        leader_(user_count) {
    for (Index slot = 0; slot < size_; ++slot) {
      while (deployment.cluster_of[users[leader_[slot]]] != deployment.cluster_of[users[slot]])
        ++leader_[slot];
    }
  }

  // From the sums of the lower triangle of the AP's inverses. An AP that is never set is off: its R is I.
  void set_ap(Index ap, const Vector<double>& triangle, Interrupt& interrupt) {
    Table& gain = gains_[ap] = Table(2 * size_, 2 * size_);
    const double* next = triangle.data();
    for (Index i = 0; i < size_; ++i) {
      for (Index j = 0; j <= i; ++j, next += 2) {
        const double re = next[0] / samples_, im = i == j ? 0 : next[1] / samples_;
        gain(i, j) = gain(j, i) = gain(size_ + i, size_ + j) = gain(size_ + j, size_ + i) = re;
        gain(size_ + i, j) = gain(j, size_ + i) = im;
        gain(size_ + j, i) = gain(i, size_ + j) = -im;
      }
    }
    invert_in_place(gain, interrupt);
  }

  // After all APs, for every slot.
  void set_cluster(Index slot, Interrupt& interrupt) {
    if (leader_[slot] != slot) return;
    Table& sum = clusters_[slot] = Table(2 * size_, 2 * size_);
    for (Index i = 0; i < 2 * size_; ++i) sum(i, i) = 1;
    for (Index ap = 0; ap < deployment_.aps(); ++ap) {
      if (gains_[ap].rows == 0 || !deployment_.serves(ap, users_[slot])) continue;
      add_to(sum.values, gains_[ap].values);
      for (Index i = 0; i < 2 * size_; ++i) sum(i, i) -= 1;
    }
    invert_in_place(sum, interrupt);
  }

  // How much R magnifies an error in a mean.
  double condition() const {
    double largest = 0;
    for (const Table& gain : gains_) {
      double trace = 0;
      for (Index k = 0; k < gain.rows / 2; ++k) trace += gain(k, k);
      largest = std::isnan(trace) ? infinity : std::max(largest, trace);
    }
    return largest;
  }

  Number mean_mse(Index slot, Index stream) const {
    const Table& inverse = clusters_[leader_[stream]];
    return {inverse(slot, stream), inverse(size_ + slot, stream)};
  }

  void find_aim(Index ap, Index stream, Number* aim) const {
    Table mse(1, 2 * size_);
    std::copy_n(&clusters_[leader_[stream]](0, stream), 2 * size_, mse.values.data());
    Table product = gains_[ap].rows > 0 ? Table(2 * size_, 1) : mse;
    if (gains_[ap].rows > 0) add_outer(product, 1, gains_[ap], mse);
    for (Index k = 0; k < size_; ++k) aim[k] = {product.values[k], product.values[size_ + k]};
  }

  // The room that `add_ap_response` needs for the virtual rows, which all APs share, and for the antennas.
  Table make_coupling(Index rows) const { return {rows, 2 * size_ * size_}; }

  // A change at one AP moves its mean, to which it answers itself. The rest is noted for the clusters.
  void add_ap_response(Index ap, const Group& group, GroupSums& own, Table& of_antennas,
                       Table& of_users) const {
    const Index rows = length(group.hessian_rows), real_rows = rows - size_;
    const double* next = own.coupling.data();
    for (const Index stream : group.streams) {
      Table moved(rows, 2 * size_);
      for (Index a = 0; a < rows; ++a) {
        for (Index k = 0; k < size_; ++k, next += 2)
          moved(a, k) = next[0] / samples_, moved(a, size_ + k) = next[1] / samples_;
      }
      Table answered = gains_[ap].rows > 0 ? Table(rows, 2 * size_) : moved;
      if (gains_[ap].rows > 0) add_outer(answered, 1, moved, gains_[ap]);
      add_outer(own.curvature, -samples_, answered, moved);
      for (Index k = 0, column = 2 * size_ * stream; k < 2 * size_; ++k, ++column) {
        for (Index a = 0; a < real_rows; ++a) of_antennas(group.hessian_places[a], column) = answered(a, k);
        for (Index a = 0; a < size_; ++a) of_users(a, column) += answered(real_rows + a, k);
      }
    }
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
    add_outer(answered, 1, moved, clusters_[leader_[stream]]);
    add_outer(square, samples_, answered, moved);
    for (Index slot = 0; slot < size_; ++slot) places.push_back(length(antennas) + users_[slot]);
    for (Index j = 0; j < rows; ++j) {
      for (Index i = 0; i < rows; ++i) curvature(places[i], places[j]) += square(i, j);
    }
  }

 private:
  const Deployment& deployment_;
  const Index* users_;
  Index size_;
  double samples_;
  Vector<Table> gains_, clusters_;
  Indices leader_;  // for each slot, the first one with the same cluster
};

}  // namespace cfcore
