// Tests of the two loops around a pass: Run::measure, on a model whose faults are scripted, and the SINR
// model's search for its uplink powers, against closed forms.
#include <cmath>

#include "expect.hpp"
#include "models/sinr/model.hpp"
#include "solver/run.hpp"

namespace {

using namespace cfcore;

bool is_close(double value, double wanted) { return std::abs(value / wanted - 1) < 1e-9; }

Array array_of(const Reals& values) { return to_array(values); }

Interrupt never({});

// One user, whose channel has the magnitudes 2, 1 and 0.5. The optimum is the first antenna alone, at a cost
// of 0.5.
class ScriptedModel final : public Model {
 public:
  ScriptedModel() : Model(Units(problem(), all_indices(3), Banding::same_count), 1, {}, 1, never) {}

  bool can_serve(const Indices&) const override { return true; }
  Array user_costs(const Point&) override { return {}; }
  bool offers_single() const override { return true; }

  std::vector<Pass> passes;  // all that were asked for
  double single_error = 1e-7, sample_error = 1e-7;

 private:
  static Problem problem() { return {nullptr, 1, 1, 3, {1.0}, 1.0, {}, {}}; }

  Point evaluate_unpriced(const Array& weights, const Pass& pass) override {
    passes.push_back(pass);
    const Array magnitudes = array_of({2, 1, 0.5});
    Point point;
    point.weights = weights;
    point.slopes = Array::Zero(3);
    for (const Index n : pass.outputs.antennas)
      point.slopes[n] = magnitudes[n] / dot(weights, magnitudes.square());
    point.quality.precision = pass.accuracy.precision;
    point.quality.sampled = pass.accuracy.subcarriers.has_value();
    point.quality.error = pass.accuracy.precision == Precision::single ? single_error : 1e-16;
    if (point.quality.sampled) point.quality.error = sample_error;
    if (pass.outputs.precoder) point.residual = 0;
    return point;
  }
};

struct Scripted {
  explicit Scripted(double tol = 1e-8, Index max_passes = 100,
                    Deliverable deliverable = Deliverable::precoder)
      : run(model, {all_indices(3),
                    {square_root_law(3, 1), {}},
                    tol,
                    max_passes,
                    deliverable,
                    infinity,
                    [this](const Progress& progress) { reported.push_back(progress); }}) {}

  ScriptedModel model;
  std::vector<Progress> reported;
  Run run;
};

const Array equal = Array::Ones(3), optimal = array_of({0.5, 0, 0});

bool is_exact(const Pass& pass) {
  const Accuracy& accuracy = pass.accuracy;
  return accuracy.precision == Precision::full && !accuracy.slope_error && !accuracy.subcarriers &&
         length(pass.outputs.antennas) == 3;
}

void a_distant_point_takes_one_rough_pass() {
  Scripted test;
  const Iterate at = test.run.measure(equal);
  EXPECT(length(test.model.passes) == 1 && !test.model.passes[0].outputs.precoder);
  EXPECT(at.quality.precision == Precision::single && !at.rigorous);
  EXPECT(is_close(at.certificate.cost, 3.5 / 5.25) && is_close(at.certificate.lower_bound, 0.5));
}

void a_large_error_repeats_the_pass_in_double_precision_for_good() {
  Scripted test;
  test.model.single_error = 1e-2;
  EXPECT(test.run.measure(equal).rigorous);
  EXPECT(length(test.model.passes) == 2 && test.run.passes() == 1 && length(test.reported) == 1);
  test.run.measure(equal);
  EXPECT(length(test.model.passes) == 3 && test.model.passes[2].accuracy.precision == Precision::full);
}

void a_sample_proves_nothing_even_at_the_optimum() {
  Scripted test(1e-3);
  Request request;
  request.leeway.subcarriers = 64;
  const Iterate at = test.run.measure(optimal, request);
  EXPECT(at.valid() && at.quality.sampled && !test.run.meets_goal(at) && length(test.model.passes) == 1);
  EXPECT(test.run.finish(at).stop != Stop::converged);
}

void an_unusable_sample_gives_way_to_all_subcarriers() {
  Scripted test;
  test.model.sample_error = infinity;
  Request request;
  request.leeway.subcarriers = 64;
  const Iterate at = test.run.measure(equal, request);
  EXPECT(at.valid() && !at.quality.sampled && length(test.model.passes) == 2 && test.run.passes() == 1);
}

void a_verdict_is_confirmed_exactly_and_written_once() {
  Scripted test(1e-3);
  const Iterate at = test.run.measure(optimal);
  EXPECT(length(test.model.passes) == 2 && is_exact(test.model.passes[1]) &&
         test.model.passes[1].outputs.precoder);
  EXPECT(test.run.finish(at).stop == Stop::converged && length(test.model.passes) == 2);
}

void a_skipped_antenna_cannot_hide_from_the_verdict() {
  Scripted test(1e-3, 100, Deliverable::estimate);
  Iterate previous = test.run.measure(equal);
  previous.slopes[0] = 0.1;  // as if the best antenna had seemed useless
  Request request;
  request.previous = &previous;
  request.leeway.skip_below = 0.2;
  const Iterate at = test.run.measure(array_of({0, 1, 0}), request);
  EXPECT(test.model.passes[1].outputs.antennas == Indices{1});
  EXPECT(at.complete && !test.run.meets_goal(at) && is_close(at.certificate.lower_bound, 0.5));
}

void a_pass_that_is_expected_to_be_the_last_writes_at_once() {
  Scripted expected, exhausted(1e-8, 1);
  Request request;
  request.leeway.expected_distance = 1e-9;
  expected.run.measure(optimal, request);
  const Iterate last = exhausted.run.measure(equal);
  for (const ScriptedModel* model : {&expected.model, &exhausted.model})
    EXPECT(length(model->passes) == 1 && is_exact(model->passes[0]) && model->passes[0].outputs.precoder);
  EXPECT(exhausted.run.finish(last).stop == Stop::out_of_passes);
}

// Two users with the rows (1, 0) and (cos a, sin a), equal targets and a noise power of 1.
struct TwoUsers {
  TwoUsers(double angle, double target)
      : channel{1, 0, std::cos(angle), std::sin(angle)},
        precoder(4),
        problem{channel.data(), 1, 2, 2, {target}, 1.0, {}, {}},
        deployment(make_deployment(problem, {})),
        model(problem, deployment, {precoder.data(), Precision::full}, 1, never) {
    model.prepare_to_solve({}, {});
  }

  double radiated(const Point& point) const {
    const Reals power = model.units().antenna_power(point.amplitudes());
    return power[0] + power[1];
  }

  double sinr(Index user) const {
    const auto received = [&](Index stream) {
      return std::norm(channel[2 * user] * precoder[stream] + channel[2 * user + 1] * precoder[2 + stream]);
    };
    return received(user) / (received(1 - user) + 1);
  }

  Numbers channel, precoder;
  Problem problem;
  Deployment deployment;
  Sinr model;
};

// By duality it is twice the uplink power u with u (1 + u sin^2 a) / (1 + u) = target.
double least_radiated(double angle, double target) {
  const double a = std::pow(std::sin(angle), 2), b = 1 - target;
  return (std::sqrt(b * b + 4 * a * target) - b) / a;
}

void settled_duals_give_the_least_power_and_report_each_pass() {
  TwoUsers test(0.3, 10);
  Pass pass = writing_pass({0, 1});
  pass.duals.tolerance = 1e-10;
  std::vector<Point> earlier;
  pass.duals.on_pass = [&](const Point& point) { earlier.push_back(point); };
  const Point point = test.model.evaluate(Array::Ones(2), pass);
  EXPECT(point.valid() && is_close(test.radiated(point), least_radiated(0.3, 10)) &&
         is_close(point.bound_share, 1));
  EXPECT(is_close(test.sinr(0), 10) && is_close(test.sinr(1), 10));
  EXPECT(length(earlier) == point.passes - 1 && point.passes > 2 && earlier.back().valid());
  for (const Point& interim : earlier)
    EXPECT(!interim.valid() || test.radiated(interim) >= test.radiated(point) * (1 - 1e-12));
}

void unsettled_duals_give_a_precoder_and_a_weaker_bound() {
  TwoUsers test(1.0, 1);
  const Point point = test.model.evaluate(Array::Ones(2), writing_pass({0, 1}));
  EXPECT(point.valid() && point.passes == 1 && is_close(test.sinr(0), 1));
  EXPECT(point.bound_share < 1 && test.radiated(point) > least_radiated(1.0, 1));
}

void kept_duals_repeat_a_point_in_one_pass() {
  TwoUsers test(0.3, 10);
  Pass pass = exact_pass({0, 1});
  const Point first = test.model.evaluate(Array::Ones(2), pass);
  pass.duals.start = first.duals;
  pass.duals.keeps_start = true;
  pass.duals.tolerance = 1e-10;
  const Point second = test.model.evaluate(Array::Ones(2), pass);
  EXPECT(second.passes == 1 && is_close(second.trace(), first.trace()));
}

// Users with the same channel can have at most 0 dB each.
void targets_out_of_reach_are_refuted_unless_the_search_is_cut_short() {
  TwoUsers test(0, 10);
  Pass pass = exact_pass({0, 1});
  const Point proof = test.model.evaluate(Array::Ones(2), pass);
  EXPECT(proof.reach == Reach::refuted && proof.refutation.backoff_db > 10 &&
         proof.refutation.backoff_db < 10.2);
  pass.duals.give_up_above = 100;
  const Point costly = test.model.evaluate(Array::Ones(2), pass);
  EXPECT(costly.reach == Reach::unknown && costly.passes < proof.passes);
  pass.duals.most_passes = 1;
  const Point hurried = test.model.evaluate(Array::Ones(2), pass);
  EXPECT(hurried.reach == Reach::unknown && hurried.passes == 1);
}

}  // namespace

int main() {
  a_distant_point_takes_one_rough_pass();
  a_large_error_repeats_the_pass_in_double_precision_for_good();
  a_sample_proves_nothing_even_at_the_optimum();
  an_unusable_sample_gives_way_to_all_subcarriers();
  a_verdict_is_confirmed_exactly_and_written_once();
  a_skipped_antenna_cannot_hide_from_the_verdict();
  a_pass_that_is_expected_to_be_the_last_writes_at_once();
  settled_duals_give_the_least_power_and_report_each_pass();
  unsettled_duals_give_a_precoder_and_a_weaker_bound();
  kept_duals_repeat_a_point_in_one_pass();
  targets_out_of_reach_are_refuted_unless_the_search_is_cut_short();
}
