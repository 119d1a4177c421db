// Each way to form a Hessian, against finite differences. A wrong one only slows the solver down, so no test
// of the results would notice. The number of subcarriers decides which kernel runs.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <memory>
#include <random>
#include <utility>

#include "expect.hpp"
#include "linalg/dense.hpp"
#include "models/sinr/model.hpp"
#include "models/zero_forcing/model.hpp"
#include "solver/steps.hpp"

namespace {

using namespace cfcore;

// What the differences allow in double precision, and what a pass in single precision does.
constexpr double exact = 1e-7, single = 1e-5;

Interrupt never({});

// A random problem with unequal targets and gains, and weights that are far from its optimum.
struct Case {
  Case(Index subcarriers, Index users, std::vector<Index> counts = {2, 3, 1, 4, 3}) : aps(length(counts)) {
    for (Index ap = 0; ap < aps; ++ap) ap_of.insert(ap_of.end(), counts[ap], ap);
    const Index antennas = length(ap_of);
    const Reals gains = uniform(users * aps, 0.4, 1);
    for (Index row = 0; row < subcarriers * users; ++row) {
      for (const Index ap : ap_of) channel.push_back(gains[row % users * aps + ap] * fading());
    }
    precoder.resize(channel.size());
    problem = {channel.data(), subcarriers, users, antennas, uniform(users, 0.4, 1.2), 1.0, {}, {}};
    problem.antennas_per_ap = std::move(counts);
    weights = to_array(uniform(antennas, 0.5, 2));
    pass.outputs.antennas = pass.outputs.hessian_antennas = all_indices(antennas);
  }

  // The standard's distributions differ between libraries, and its generators do not.
  Reals uniform(Index count, double low, double high) {
    Reals values(count);
    for (double& value : values) value = low + (high - low) * std::ldexp(random() + 0.5, -32);
    return values;
  }

  Number fading() {
    const Reals draws = uniform(2, 0, 1);
    return std::polar(std::sqrt(-std::log(draws[0])), 2 * std::acos(-1.0) * draws[1]);
  }

  Precoder output() { return {precoder.data(), Precision::full}; }

  Model& zero_forcing() {
    const Indices all = all_indices(problem.antennas);
    return *(model = std::make_unique<ZeroForcing>(problem, all, all, 1e-8, output(), 2, never));
  }

  Model& sinr() {
    deployment = make_deployment(problem, knowledge);
    auto own = std::make_unique<Sinr>(problem, deployment, output(), 2, never);
    own->prepare_to_solve({}, {});
    return *(model = std::move(own));
  }

  std::mt19937 random;
  Index aps;
  Indices ap_of;
  Numbers channel, precoder;
  Problem problem;
  Knowledge knowledge;
  Deployment deployment;
  std::unique_ptr<Model> model;
  Array weights;
  Pass pass;  // the one whose Hessian is tested
};

// Ways to vary a case, which combine.

void as_it_is(Case&) {}

// Subcarriers with all users, with all but one, and with nobody. A lone subcarrier lacks the first user.
void with_a_schedule(Case& test) {
  for (Index q = 0; q < test.problem.subcarriers; ++q) {
    for (Index k = 0; k < test.problem.users; ++k) test.problem.served.push_back(q != 4 && k != q % 3 * 2);
  }
}

void with_an_idle_user(Case& test) {
  for (Index k = 0; k < test.problem.users; ++k) test.problem.served.push_back(k != 1);
}

void with_prices(Case& test) { test.problem.amplitude_price = test.uniform(test.problem.antennas, 1, 2); }

// One antenna of an AP, and a whole AP.
void with_zero_weights(Case& test) { test.weights[3] = test.weights[0] = test.weights[1] = 0; }

// Of the antennas that are off, one has a row in the Hessian, one only a slope, and one neither.
void with_a_subset(Case& test) {
  with_zero_weights(test);
  const Index antennas = test.problem.antennas;
  test.pass.outputs.antennas = indices_where(antennas, [](Index n) { return n != 0; });
  test.pass.outputs.hessian_antennas = indices_where(antennas, [](Index n) { return n != 0 && n != 3; });
}

void with_the_precoder(Case& test) { test.pass.outputs.precoder = true; }

void with_all_of_them(Case& test) {
  for (const auto vary : {with_a_schedule, with_prices, with_a_subset, with_the_precoder}) vary(test);
}

// What the models may know.

void add_clusters(Case& test) {
  for (Index k = 0; k < test.problem.users; ++k) {
    for (Index ap = 0; ap < test.aps; ++ap) test.knowledge.clusters.push_back(ap != k % 3);
  }
}

void add_variances(Case& test, double largest = 0.2) {
  test.knowledge.error_variance = test.uniform(test.problem.users * test.aps, largest / 10, largest);
}

// Neighbouring antennas' errors have this correlation, with a phase for each link.
void add_covariances(Case& test, double correlation) {
  const std::vector<Index>& counts = test.problem.antennas_per_ap;
  const Index size = *std::max_element(counts.begin(), counts.end());
  for (Index link = 0; link < test.problem.users * test.aps; ++link) {
    Reals spread = test.uniform(counts[link % test.aps], 0.15, 0.45);
    spread.resize(size);
    const double phase = std::arg(test.fading());
    for (Index a = 0; a < size; ++a) {
      for (Index b = 0; b < size; ++b) {
        const auto apart = static_cast<double>(a - b);
        test.knowledge.error_covariance.push_back(
            std::polar(spread[a] * spread[b] * std::pow(correlation, std::abs(apart)), phase * apart));
      }
    }
  }
}

// Derivatives in the weights of the Hessian's antennas, from passes that form no Hessian.
struct Differences {
  Differences(Model& model, const Case& test) : antennas(test.pass.outputs.hessian_antennas) {
    Pass pass = exact_pass(test.pass.outputs.antennas);
    pass.accuracy.subcarriers = test.pass.accuracy.subcarriers;
    pass.accuracy.sample_number = test.pass.accuracy.sample_number;
    pass.duals.tolerance = 1e-14;
    centre = model.evaluate(test.weights, pass);
    EXPECT(centre.valid());
    pass.duals.start = centre.duals;
    // Of the fourth order, and one-sided since no weight may be negative.
    const double step = 5e-4, factors[] = {4, -3, 4.0 / 3, -0.25};
    const Index size = length(antennas);
    gradient = Array::Zero(size);
    hessian = Matrix::Zero(size, size);
    for (Index j = 0; j < size; ++j) {
      Array moved = test.weights;
      for (const double factor : factors) {
        moved[antennas[j]] += step;
        const Point point = model.evaluate(moved, pass);
        EXPECT(point.valid());
        gradient[j] += factor / step * (point.trace() - centre.trace());
        const Array change = squared_slopes(point) - squared_slopes(centre);
        for (Index i = 0; i < size; ++i) hessian(i, j) -= factor / step * change[i];
      }
    }
  }

  Array squared_slopes(const Point& point) const { return pick(point.slopes, antennas).square(); }

  // Each entry is judged beside the diagonal entries of its row and column, so that weak antennas count.
  Matrix error_of(const Matrix& other) const {
    EXPECT(other.rows() == hessian.rows() && other.cols() == hessian.cols());
    return scaled(other - hessian, diagonal(hessian).rsqrt());
  }

  Indices antennas;
  Point centre;
  Array gradient;
  Matrix hessian;
};

double largest(const Matrix& matrix) { return matrix.cwiseAbs().maxCoeff<Eigen::PropagateNaN>(); }

double relative_error(const Array& values, const Array& wanted) {
  return largest((values / wanted - 1).matrix());
}

bool is_below(double error, double tolerance) {
  if (!(error < tolerance)) std::fprintf(stderr, "an error of %.3g is not below %.3g\n", error, tolerance);
  return error < tolerance;
}

// The case's own pass. It keeps the settled duals, since a Hessian is only as exact as they are.
Point tested_point(Model& model, const Case& test, const Differences& differences) {
  Pass pass = test.pass;
  pass.duals.start = differences.centre.duals;
  pass.duals.keeps_start = true;
  const Point point = model.evaluate(test.weights, pass);
  EXPECT(point.valid() && point.quality.precision == pass.accuracy.precision);
  EXPECT(point.quality.sampled == pass.accuracy.subcarriers.has_value());
  return point;
}

bool has_its_derivatives(Model& model, const Case& test, double tolerance = exact) {
  const Differences differences(model, test);
  const Point point = tested_point(model, test, differences);
  return is_below(relative_error(differences.squared_slopes(point), -differences.gradient), tolerance) &&
         is_below(largest(differences.error_of(point.hessian)), tolerance);
}

// Up to four subcarriers take the narrowband kernel, where the lanes are wide enough.
void zero_forcing_is_exact() {
  for (const Index subcarriers : {1, 2, 3, 19}) {
    for (const auto vary : {as_it_is, with_a_schedule, with_an_idle_user, with_prices, with_zero_weights,
                            with_a_subset, with_the_precoder, with_all_of_them}) {
      for (const bool refine : {false, true}) {
        Case test(subcarriers, 3);
        vary(test);
        test.pass.accuracy.refine = refine;
        EXPECT(has_its_derivatives(test.zero_forcing(), test));
      }
    }
  }
}

// With the slope terms, the Hessian may lack antennas that are on. The quicker slopes must not spoil it.
void zero_forcing_is_exact_on_any_antennas_and_beside_quicker_slopes() {
  for (const Index subcarriers : {1, 19}) {
    Case test(subcarriers, 3);
    test.pass.outputs.slope_terms = true;
    test.pass.outputs.hessian_antennas = {1, 2, 5, 8, 12};
    EXPECT(has_its_derivatives(test.zero_forcing(), test));
    Case quick(subcarriers, 3);
    quick.pass.accuracy.slope_error = 1e-3;
    EXPECT(has_its_derivatives(quick.zero_forcing(), quick));
  }
}

// The pass must refine by itself, or rounding would swamp the differences.
void zero_forcing_is_exact_for_users_who_are_nearly_alike() {
  for (const Index subcarriers : {1, 19}) {
    Case test(subcarriers, 3);
    const Index antennas = test.problem.antennas;
    for (Index n = 0; n < antennas; ++n)
      test.channel[n] = test.channel[antennas + n] + 1e-4 * test.channel[n];
    EXPECT(has_its_derivatives(test.zero_forcing(), test, 3e-5));
  }
}

// These have several panels of antennas, and threads that share a block or take chunks of blocks.
void large_problems_are_exact() {
  for (const auto& [subcarriers, users] : {std::pair{1, 17}, {2, 33}, {70, 5}}) {
    Case test(subcarriers, users, std::vector<Index>(15, 5));
    EXPECT(has_its_derivatives(test.zero_forcing(), test));
    add_variances(test);
    for (double& target : test.problem.target_snr) target /= 2;
    EXPECT(has_its_derivatives(test.sinr(), test));
  }
}

// Calls check(case) for the single carrier, and for central and local processing with and without clusters.
template <class Check>
void for_each_sinr_kernel(Check check) {
  for (const Index subcarriers : {1, 19}) {
    for (const Processing processing : {Processing::central, Processing::local}) {
      for (const bool clusters : {false, true}) {
        Case test(subcarriers, 4);
        test.knowledge.processing = processing;
        if (clusters) add_clusters(test);
        check(test);
      }
    }
  }
}

void sinr_targets_are_exact_without_errors() {
  for (const auto vary : {as_it_is, with_a_schedule, with_all_of_them}) {
    for_each_sinr_kernel([&](Case& test) {
      vary(test);
      EXPECT(has_its_derivatives(test.sinr(), test));
    });
  }
}

void sinr_targets_are_exact_with_uncorrelated_errors_and_the_same_users_throughout() {
  for (const bool as_covariances : {false, true}) {
    for (const auto vary :
         {as_it_is, with_an_idle_user, with_prices, with_zero_weights, with_a_subset, with_the_precoder}) {
      for_each_sinr_kernel([&](Case& test) {
        as_covariances ? add_covariances(test, 0) : add_variances(test);
        vary(test);
        EXPECT(has_its_derivatives(test.sinr(), test));
      });
    }
  }
}

// The trace is homogeneous, so the Hessian times the weights is twice the squared slopes.
bool is_symmetric_and_homogeneous(const Point& point, const Indices& antennas) {
  const Array image = times(point.hessian, pick(point.weights, antennas));
  return is_below(largest(point.hessian - transposed(point.hessian)) / largest(point.hessian), 1e-12) &&
         is_below(relative_error(image, 2 * pick(point.slopes, antennas).square()), 1e-10);
}

// What elimination with complete pivoting leaves of a matrix after so many steps.
double beyond_rank(Matrix matrix, Index rank) {
  for (Index step = 0, i = 0, j = 0; step < rank; ++step) {
    matrix.cwiseAbs().maxCoeff(&i, &j);
    const Array column = matrix.col(j), row = matrix.row(i).transpose();
    add_outer(matrix, -1 / column[i], column, row);
  }
  return largest(matrix);
}

// An uplink power also scales its user's error covariance. The Hessian takes that for a move of the weights,
// which can match only a diagonal that is the same on all subcarriers. What it misses has the form
// A R^T + R A^T, where R is the response of the uplink powers and has a column for each user.
bool errs_only_through_the_uplink_powers(Case& test, double tolerance) {
  Model& model = test.sinr();
  const Differences differences(model, test);
  const Point point = tested_point(model, test, differences);
  const Matrix error = differences.error_of(point.hessian);
  return is_below(relative_error(differences.squared_slopes(point), -differences.gradient), exact) &&
         is_symmetric_and_homogeneous(point, differences.antennas) &&
         is_below(beyond_rank(error, 2 * test.problem.users), exact) && is_below(largest(error), tolerance);
}

void correlated_errors_give_an_error_in_proportion_to_the_correlation() {
  for (const double correlation : {0.01, 0.9}) {
    for (const auto vary : {as_it_is, with_a_subset}) {
      for_each_sinr_kernel([&](Case& test) {
        add_covariances(test, correlation);
        vary(test);
        EXPECT(errs_only_through_the_uplink_powers(test, 0.03 * correlation));
      });
    }
  }
}

// If an AP sends in one real direction, a move of its weights can stand for any covariance. Only this case
// pins down what the entries beside the diagonal add to that move.
void correlated_errors_are_exact_where_each_ap_has_one_real_beam() {
  for (const Processing processing : {Processing::central, Processing::local}) {
    Case test(1, 2);
    test.knowledge.clusters = {true, false, false, true, false, false, true, true, false, true};
    test.knowledge.processing = processing;
    add_covariances(test, 0.9);
    for (Number& entry : test.channel) entry = std::copysign(std::abs(entry), entry.real());
    for (Number& entry : test.knowledge.error_covariance) entry = entry.real();
    EXPECT(has_its_derivatives(test.sinr(), test));
  }
}

void a_schedule_gives_an_error_in_proportion_to_the_variances() {
  for (const double variance : {0.002, 0.2}) {
    for (const auto vary : {with_a_schedule, with_all_of_them}) {
      for_each_sinr_kernel([&](Case& test) {
        add_variances(test, variance);
        vary(test);
        EXPECT(errs_only_through_the_uplink_powers(test, 0.05 * variance));
      });
    }
  }
}

// A solve takes its Hessian with the duals that a point nearby predicts.
void predicted_duals_give_an_error_in_proportion_to_the_move() {
  for_each_sinr_kernel([](Case& test) {
    add_variances(test);
    Model& model = test.sinr();
    const Differences differences(model, test);
    for (const double move : {1e-3, 0.1}) {
      Pass pass = exact_pass(test.pass.outputs.antennas);
      pass.duals.tolerance = 1e-12;
      const Array nearby = test.weights * to_array(test.uniform(test.problem.antennas, 1 - move, 1 + move));
      test.pass.duals.start = model.evaluate(nearby, pass).duals;
      const Point point = model.evaluate(test.weights, test.pass);
      EXPECT(point.valid() && point.passes == 1 && is_symmetric_and_homogeneous(point, differences.antennas));
      EXPECT(is_below(largest(differences.error_of(point.hessian)), 0.1 * move));
    }
  });
}

void single_precision_is_exact_but_for_rounding() {
  for (const auto vary : {as_it_is, with_a_schedule, with_prices, with_a_subset}) {
    for_each_sinr_kernel([&](Case& test) {
      if (test.problem.subcarriers == 1) return;  // which gains nothing from it
      vary(test);
      if (vary != with_a_schedule) add_variances(test);
      test.pass.accuracy.precision = Precision::single;
      EXPECT(has_its_derivatives(test.sinr(), test, single));
      EXPECT(has_its_derivatives(test.zero_forcing(), test, single));
    });
  }
}

void a_sample_has_the_hessian_of_its_own_trace() {
  Case test(100, 3);
  add_variances(test);
  test.pass.accuracy.subcarriers = 33;
  test.pass.accuracy.sample_number = 1;
  EXPECT(has_its_derivatives(test.sinr(), test));
  Model& model = test.zero_forcing();
  EXPECT(has_its_derivatives(model, test));

  test.pass.accuracy.sample_number = 0;
  const Differences of_sample(model, test);
  test.pass.accuracy.hessian_subcarriers = std::exchange(test.pass.accuracy.subcarriers, std::nullopt);
  const Point point = model.evaluate(test.weights, test.pass);
  EXPECT(is_below(largest(of_sample.error_of(point.hessian)), exact));
  EXPECT(is_below(relative_error(point.slopes.square(), -Differences(model, test).gradient), exact));
}

// Each user's term g of the squared slopes adds 2 g g^T / (g . x) to the low-rank term.
Matrix low_rank_term(Model& model, const Case& test) {
  Pass pass = exact_pass(test.pass.outputs.antennas);
  pass.outputs.slope_terms = true;
  const Matrix terms = model.evaluate(test.weights, pass).slope_terms;
  const Indices& antennas = test.pass.outputs.hessian_antennas;
  Matrix sum = Matrix::Zero(length(antennas), length(antennas));
  for (Index k = 0; k < terms.rows(); ++k) {
    const Array own = terms.row(k).transpose();
    add_outer(sum, 2 / dot(own, test.weights), pick(own, antennas), pick(own, antennas));
  }
  return sum;
}

void a_rough_hessian_is_exact_within_each_ap_and_of_low_rank_between_them() {
  Case test(136, 4, {2, 3, 32, 17, 40, 1, 38});
  with_prices(test);
  with_a_subset(test);
  test.pass.accuracy.rough_hessian = true;
  Model& model = test.zero_forcing();
  const Differences differences(model, test);
  const Indices& antennas = differences.antennas;
  const Matrix low_rank = low_rank_term(model, test);
  for (const Precision precision : {Precision::full, Precision::single}) {
    test.pass.accuracy.precision = precision;
    const Point point = tested_point(model, test, differences);
    EXPECT(point.quality.hessian_error > 0);
    EXPECT(is_below(largest(differences.error_of(point.hessian)), point.quality.hessian_error));
    Matrix mended = point.hessian;
    for (Index j = 0; j < length(antennas); ++j) {
      for (Index i = 0; i < length(antennas); ++i) {
        if (test.ap_of[antennas[i]] != test.ap_of[antennas[j]])
          mended(i, j) += differences.hessian(i, j) - low_rank(i, j);
      }
    }
    EXPECT(is_below(largest(differences.error_of(mended)), precision == Precision::full ? exact : single));
  }
  // The low-rank term is never more than the Hessian.
  Matrix rest = -differences.error_of(low_rank);
  for (Index p = 0; p < rest.rows(); ++p) rest(p, p) += exact;
  EXPECT(cholesky(rest, rest.rows(), never));
}

// A move of the weights changes the slopes by ds = -M dt. Damping leaves that share of x ds out of dt.
void the_amplitude_curvature_gives_the_response_of_the_slopes() {
  for (const auto vary : {as_it_is, with_all_of_them}) {
    for (const auto make_model : {&Case::zero_forcing, &Case::sinr}) {
      Case test(19, 3);
      vary(test);
      Model& model = (test.*make_model)();
      const Differences differences(model, test);
      const Point point = tested_point(model, test, differences);
      const Array x = pick(test.weights, differences.antennas), s = pick(point.slopes, differences.antennas);
      for (const double damping : {1e-2, 0.3, 1.0}) {
        const Matrix curvature = amplitude_curvature(point.hessian, x, s, damping, never);
        for (Index j = 0; j < x.size(); ++j) {
          const Array ds = -differences.hessian.col(j).array() / (2 * s);
          Array dt = (1 - damping) * x * ds;
          dt[j] += s[j];
          EXPECT(is_below(largest((times(curvature, dt) + ds).matrix()) / -ds[j], exact / damping));
        }
      }
      // A Hessian that is 5% too large needs a damping of 5%, and gets the next power of ten.
      const Matrix enough = amplitude_curvature(1.05 * point.hessian, x, s, 0.1, never),
                   raised = amplitude_curvature(1.05 * point.hessian, x, s, 1e-3, never);
      EXPECT(is_below(largest(raised - enough) / largest(enough), 1e-12));
    }
  }
}

}  // namespace

int main() {
  zero_forcing_is_exact();
  zero_forcing_is_exact_on_any_antennas_and_beside_quicker_slopes();
  zero_forcing_is_exact_for_users_who_are_nearly_alike();
  large_problems_are_exact();
  sinr_targets_are_exact_without_errors();
  sinr_targets_are_exact_with_uncorrelated_errors_and_the_same_users_throughout();
  correlated_errors_give_an_error_in_proportion_to_the_correlation();
  correlated_errors_are_exact_where_each_ap_has_one_real_beam();
  a_schedule_gives_an_error_in_proportion_to_the_variances();
  predicted_duals_give_an_error_in_proportion_to_the_move();
  single_precision_is_exact_but_for_rounding();
  a_sample_has_the_hessian_of_its_own_trace();
  a_rough_hessian_is_exact_within_each_ap_and_of_low_rank_between_them();
  the_amplitude_curvature_gives_the_response_of_the_slopes();
}
