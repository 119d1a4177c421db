// One pass of MMSE precoding over estimated channels, as each instruction set's build offers it.
//
// Each user's row is multiplied by the root of their uplink power. With E the sum of the error covariances,
// weighted likewise, the direction v_j minimises |h v - e_j|^2 + v^H (E + X^-1) v over the antennas that may
// serve user j. With central processing, that leaves column j of the MSE matrix, and gives v_j = X y_j:
//   c_j = e_j - h v_j = (I + h (X^-1 + E)^-1 h^H)^-1 e_j,    y_j = (I + E X)^-1 h^H c_j.
// See "SINR targets" in docs/how-it-works/certificates.md. Its y_j lacks the root of j's uplink power.
#pragma once

#include <algorithm>
#include <array>

#include "kernels/channel.hpp"

namespace cfcore {

// What stays the same through a solve.
struct Deployment {
  Indices ap_of, first_antenna;        // for each antenna, and for each AP
  const Number* covariance = nullptr;  // row-major (users, APs, size, size), before the rows' scaling
  Index covariance_size = 0;           // the antennas of the largest AP
  const double* variance = nullptr;    // or (users, APs), or neither
  Indices cluster_of;                  // for each user; those who have the same APs share a cluster
  Vector<char> in_cluster;             // (clusters, APs)
  bool local = false;

  Index aps() const { return length(first_antenna); }
  Index clusters() const { return length(in_cluster) / aps(); }
  bool is_one_cluster() const { return !local && clusters() == 1; }
  bool has_error() const { return covariance || variance; }
  bool serves(Index ap, Index user) const { return in_cluster[cluster_of[user] * aps() + ap]; }
  bool may_serve(Index user, Index antenna) const { return serves(ap_of[antenna], user); }
};

// Only central processing with a full schedule can take a sample.
struct SinrTask : KernelTask {
  const double* uplink;                  // for every user, as are the next two
  const double* downlink = nullptr;      // the powers that the Hessian and the precoder are for
  const double* expected_mse = nullptr;  // about the mean c_jj. Sums are taken around it, lest they cancel.
  const Number* mixing = nullptr;        // for local processing, that of an earlier design; or null
  bool rounds = false;                   // measure the precoder after rounding it to single precision
};

// Sums over subcarriers of the MSE matrix, less what was expected. Entry (k, j) is user k's part of c_j.
// Of the real and imaginary parts, only the diagonal is sure to be there.
struct Moments {
  Table real, imaginary, squares;
};

struct SinrSums {
  SinrSums() = default;
  // Zeros, with room for all that the task asks for.
  SinrSums(const Channel& channel, const SinrTask& task) {
    const Index users = channel.users, size = length(task.hessian_antennas);
    leakage = Table(users, users);
    solved = {leakage, leakage, leakage};
    if (task.writes) measured = solved;
    slope_terms = Table(channel.antennas, users);
    if (size == 0) return;
    curvature = Table(size + users, size + users);
    error_pull = Table(size, users);
  }

  void operator+=(SinrSums& other) {
    const auto own = tables(), more = other.tables();
    for (std::size_t i = 0; i < own.size(); ++i) add_to(own[i]->values, more[i]->values);
    condition = std::max(condition, other.condition);
    gain_error = std::max(gain_error, other.gain_error);
  }

  void scale(double factor) {
    for (Table* table : tables()) {
      for (double& value : table->values) value *= factor;
    }
  }

  Moments solved;
  Moments measured;   // from the precoder that was written, by multiplying h W out
  Table leakage;      // (k, j): the power of v_j that reaches user k through the estimation error
  Table slope_terms;  // (n, j): |y_nj|^2
  // Half the Hessian of the Lagrangian, in the weights and then in minus the logarithms of the uplink powers.
  // It leaves out that the latter also move E, of which `error_pull` gives the first order.
  Table curvature;
  Table error_pull;       // (Hessian antenna, k)
  Table coupling;         // local processing's own
  Numbers mixing;         // if local processing writes: band after band, row-major (APs, stream, user)
  double condition = 0;   // infinite if the pass broke down, and then the sums mean nothing
  double gain_error = 0;  // absolute: what combining the means of local processing adds by rounding

 private:
  std::array<Table*, 11> tables() {
    return {&solved.real,        &solved.imaginary, &solved.squares, &measured.real,
            &measured.imaginary, &measured.squares, &leakage,        &slope_terms,
            &curvature,          &error_pull,       &coupling};
  }
};

class SinrKernel {
 public:
  virtual ~SinrKernel() = default;
  virtual SinrSums run(const SinrTask& task) = 0;
  virtual bool offers_single() const = 0;
};

}  // namespace cfcore
