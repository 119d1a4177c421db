#include "solver/mean_field_step.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/ball_qp.hpp"
#include "models/low_rank_term.hpp"
#include "solver/steps.hpp"

namespace cfcore {
namespace {

namespace field_tuning {
constexpr int most_steps = 40;             // of Newton's method on the scales
constexpr double scale_damping = 1e-6;     // in that method
constexpr double accuracy = 1e-3;          // of a step, as a share of the distance
constexpr double dense_damping = 1e-3;     // of the scales in the dense problem, and of its response
constexpr double slight_effect = 0.02;     // on its own slope: with less, an antenna is treated as off
constexpr double full_budget = 0.999;      // the share of its power from which a budget counts as binding
constexpr double ap_coupling = 4;          // an AP's antennas move one another more than they move themselves
constexpr double least_kept_share = 0.25;  // of an amplitude, under a law whose parabola would lead to zero
}  // namespace field_tuning

// The inner minimum, at given scales.
struct Reaction {
  Array slopes, amplitudes;
  Array multipliers;  // for each budget
  double value = 0;   // of the dual function
};

class MeanFieldProblem {
 public:
  MeanFieldProblem(const Iterate& at, const Cost& cost, double damping, Interrupt& interrupt)
      : law_(*cost.law),
        limits_(cost.limits),
        slope_terms_(at.slope_terms),
        by_antenna_(transposed(slope_terms_)),
        traces_(times(slope_terms_, at.weights)),
        start_(at.amplitudes()),
        proximal_(damping / limits_.ceilings()),
        stiffness_((times(by_antenna_, (traces_ > 0).select(traces_.inverse(), 0)) + proximal_).max(1e-200)),
        scales_(Array::Ones(traces_.size())),
        interrupt_(interrupt) {
    // The law is taken as the parabola whose slope is right at the start, and where each antenna alone would
    // go.
    const Array alone =
        law_.response(stiffness_ * start_ + at.slopes, stiffness_).min(limits_.ceilings().derived());
    marginal_ = law_.marginal(start_);
    curvature_ = law_.curvature(start_, alone);
    least_ = law_.is_square_root() ? Array(Array::Zero(start_.size()))
                                   : Array(alone.min(start_.derived()) * field_tuning::least_kept_share);
    now_ = react(scales_, Array::Zero(length(limits_.budgets)));
  }

  // Newton's method on the dual function, which is concave in the scales.
  void settle(double accuracy) {
    for (int step = 0; step < field_tuning::most_steps; ++step) {
      interrupt_.check();
      const Array shortfall = traces_ - scales_ * times(slope_terms_, now_.amplitudes / now_.slopes);
      if ((shortfall.abs() <= accuracy * traces_).all()) return;
      Array move = shortfall;
      Matrix curvature = dual_curvature(compliance(), field_tuning::scale_damping);
      if (!solve_positive_definite(std::move(curvature), move, interrupt_)) return;
      double share = 1 / std::max({1.0, -2 * (move / scales_).minCoeff(), (move / scales_).maxCoeff()});
      for (;; share /= 3) {
        if (!(share > 1e-12)) return;
        Reaction trial = react(scales_ + share * move, now_.multipliers);
        if (!(trial.value >= now_.value - 1e-13 * std::abs(now_.value))) continue;
        scales_ += share * move;
        now_ = std::move(trial);
        break;
      }
    }
  }

  // Solves again for the undecided antennas, while the others follow to first order.
  Forecast finish(const DenseResponse& dense, double accuracy) {
    Array own_effect = stiffness_ * (now_.amplitudes - start_);
    const Indices positions = usable_positions(dense.antennas);
    if (!positions.empty()) refine(dense, positions, accuracy, own_effect);
    const Array predicted = now_.slopes - own_effect;
    const Array amplitudes = now_.amplitudes.max(least_.derived()), marginal = law_.marginal(amplitudes);
    return {amplitudes / predicted.max(marginal.derived()), bound_multipliers(predicted - marginal)};
  }

 private:
  Array slopes_at(const Array& scales) const {
    return times(by_antenna_, scales.square()).sqrt().max(1e-100);
  }

  Reaction react(const Array& scales, Array multipliers) const {
    Reaction reaction{slopes_at(scales), {}, std::move(multipliers)};
    const Array resistance = stiffness_ + curvature_, surplus = reaction.slopes - marginal_;
    const Array pull = (resistance * start_ + surplus).max(0.0);
    Array& amplitudes = reaction.amplitudes = (pull / resistance).min(limits_.antenna.derived());
    const auto yield = [&](Index n, double multiplier) {
      const double softness = 1 / (resistance[n] + multiplier), wanted = pull[n] * softness;
      return wanted < limits_.antenna[n] ? Yield{wanted, wanted * softness} : Yield{limits_.antenna[n], 0};
    };
    for (Index b = 0; b < length(limits_.budgets); ++b)
      reaction.multipliers[b] =
          limits_.budgets[b].hold(amplitudes, pull, reaction.multipliers[b], 1e-14, yield);
    reaction.value =
        dot(scales, traces_) - dot(amplitudes, surplus) + dot(resistance, (amplitudes - start_).square()) / 2;
    return reaction;
  }

  // How far each amplitude follows its slope, if its AP's multiplier stays.
  Array compliance() const {
    Array resistance = stiffness_ + curvature_;
    for (Index b = 0; b < length(limits_.budgets); ++b)
      resistance.segment(limits_.budgets[b].first, limits_.budgets[b].size) += now_.multipliers[b];
    return (now_.amplitudes > 0 && now_.amplitudes < limits_.antenna).select(resistance.inverse(), 0);
  }

  // Calls body(budget, yield, norm) for each budget that binds antennas which can move. `yield` is how they
  // follow its multiplier.
  template <class Body>
  void for_binding_budgets(const Array& compliance, Body body) const {
    for (Index b = 0; b < length(limits_.budgets); ++b) {
      if (now_.multipliers[b] == 0) continue;
      const Budget& budget = limits_.budgets[b];
      const auto amplitudes = budget.of(now_.amplitudes);
      const auto yield = budget.of(compliance) * amplitudes;
      if (const double norm = (yield * amplitudes).sum(); norm > 0) body(budget, yield, norm);
    }
  }

  // Scaling all users alike changes nothing while every antenna is at a bound, so it is damped.
  Matrix dual_curvature(const Array& compliance, double damping) const {
    const Index users = traces_.size();
    const Array weights = now_.amplitudes / now_.slopes,
                factors = (compliance - weights) / now_.slopes.square();
    Matrix curvature = weighted_outer(slope_terms_, factors);
    Array normal(users);
    for_binding_budgets(compliance, [&](const Budget& budget, const auto& yield, double norm) {
      normal.setZero();
      for (Index i = 0, n = budget.first; i < budget.size; ++i, ++n)
        normal += yield[i] / now_.slopes[n] * slope_terms_.col(n).array();
      add_outer(curvature, -1 / norm, normal, normal);
    });
    curvature = scaled(std::move(curvature), scales_);
    const Array direct = times(slope_terms_, weights) + damping * traces_ / scales_;
    for (Index k = 0; k < users; ++k) curvature(k, k) += traces_[k] > 0 ? direct[k] : 1;
    return curvature;
  }

  // A binding budget is either wholly in the dense problem, or left to the mean field.
  Indices usable_positions(const Indices& antennas) const {
    Array outside = now_.amplitudes, is_left = Array::Zero(outside.size());
    for (const Index antenna : antennas) outside[antenna] = 0;
    for (Index b = 0; b < length(limits_.budgets); ++b) {
      const Budget& budget = limits_.budgets[b];
      if (now_.multipliers[b] > 0 && budget.of(outside).sum() > 0)
        is_left.segment(budget.first, budget.size).setOnes();
    }
    return indices_where(length(antennas), [&](Index p) { return is_left[antennas[p]] == 0; });
  }

  void refine(const DenseResponse& dense, const Indices& positions, double accuracy, Array& own_effect) {
    Indices antennas;
    for (const Index position : positions) antennas.push_back(dense.antennas[position]);
    Array following = compliance();
    Matrix response = submatrix(dense.response, positions), normals(length(antennas), traces_.size());
    for (Index p = 0; p < length(antennas); ++p) {
      const Index n = antennas[p];
      following[n] = 0;
      response(p, p) += proximal_[n];
      for (Index k = 0; k < normals.cols(); ++k)
        normals(p, k) = scales_[k] * slope_terms_(k, n) / now_.slopes[n];
    }
    const Matrix curvature = dual_curvature(following, field_tuning::dense_damping);
    const Array amplitudes = pick(now_.amplitudes, antennas), start = pick(start_, antennas),
                most = pick(limits_.antenna, antennas);
    Matrix whole = response;
    const Array curvatures = pick(curvature_, antennas);
    for (Index p = 0; p < length(antennas); ++p) whole(p, p) += curvatures[p];
    if (!add_inverse_congruence(whole, curvature, normals, interrupt_)) return;
    Vector<Ball> balls = limits_.balls_over(antennas, now_.amplitudes, now_.multipliers);
    const Array move =
        solve_ball_qp(whole,
                      pick(marginal_ - now_.slopes, antennas) + curvatures * (amplitudes - start) +
                          times(response, amplitudes - start),
                      -amplitudes, most - amplitudes, amplitudes, balls, accuracy, 1e-9, interrupt_);
    Array rescaling = -transposed_times(normals, move);
    solve_positive_definite(curvature, rescaling, interrupt_);
    scales_ = (scales_ + rescaling).max(scales_ / 2);

    const Array slopes = slopes_at(scales_), rise = slopes - now_.slopes;
    Array change = following * rise;
    for_binding_budgets(following, [&](const Budget& budget, const auto& yield, double norm) {
      change.segment(budget.first, budget.size) -= yield * ((yield * budget.of(rise)).sum() / norm);
    });
    put(change, antennas, move);
    now_.slopes = slopes;
    now_.amplitudes = (now_.amplitudes + change).max(0.0).min(limits_.antenna.derived());
    own_effect = stiffness_ * (now_.amplitudes - start_);
    put(own_effect, antennas, times(response, amplitudes + move - start));
  }

  // The multiplier of each antenna's bound, over the fall in slope that a typical amplitude causes. A law's
  // curvature holds an antenna in place too. `surplus` is the slope less the marginal cost.
  Array bound_multipliers(const Array& surplus) const {
    const double typical = now_.amplitudes.sum() / static_cast<double>(count_positive(now_.amplitudes));
    Array ratios = (surplus.abs() + curvature_ * typical) / (stiffness_ * typical);
    // An AP's antennas share a budget's multiplier, and so are judged together.
    for (const Budget& budget : limits_.budgets) {
      const auto amplitudes = budget.of(now_.amplitudes);
      if (amplitudes.square().sum() < field_tuning::full_budget * budget.limit * budget.limit) continue;
      const double shared = (budget.of(surplus) * amplitudes).sum() /
                            (field_tuning::ap_coupling * budget.of(stiffness_) * amplitudes.square()).sum();
      for (Index n = budget.first; n < budget.first + budget.size; ++n)
        ratios[n] = shared + (now_.amplitudes[n] > 0 ? 0 : ratios[n]);
    }
    return ratios;
  }

  const AmplifierLaw& law_;
  const Limits& limits_;
  const Matrix& slope_terms_;
  Matrix by_antenna_;
  Array traces_, start_, proximal_;
  Array stiffness_;             // about how fast an antenna's slope falls with its own amplitude
  Array marginal_, curvature_;  // of the law
  Array least_;                 // of the next amplitudes
  Array scales_;
  Interrupt& interrupt_;
  Reaction now_;
};

}  // namespace

DenseResponse::DenseResponse(const Iterate& measured, Interrupt& interrupt)
    : antennas(measured.hessian_antennas) {
  Matrix rest = measured.hessian;
  const Matrix factor = low_rank_factor(measured.slope_terms, measured.weights, antennas);
  add_outer(rest, -1, factor, factor);
  const Array weights = pick(measured.weights, antennas), slopes = pick(measured.slopes, antennas).max(1e-30);
  const Array felt =
      (weights * diagonal(rest) > 2 * field_tuning::slight_effect * slopes.square()).select(weights, 0);
  response = amplitude_curvature(std::move(rest), felt, slopes, field_tuning::dense_damping, interrupt);
}

Forecast mean_field_step(const Iterate& at, const DenseResponse& dense, const Cost& cost, double damping,
                         Interrupt& interrupt) {
  const double accuracy = std::max(1e-14, field_tuning::accuracy * std::min(at.distance(), 1.0));
  MeanFieldProblem field(at, cost, damping, interrupt);
  field.settle(accuracy);
  return field.finish(dense, accuracy);
}

}  // namespace cfcore
