#include "api/call.hpp"

#include "api/arguments.hpp"
#include "api/functions.hpp"
#include "api/report.hpp"
#include "api/switched_off.hpp"

namespace cfcore {
namespace {

Result dispatch(const Call& call, const Context& context) {
  if (call.function == Function::plan) return plan(call.problem, *call.planning, context);
  if (call.function == Function::precode)
    return apply_weights(call.problem, call.design->weights, call.columns, context);
  if (call.function == Function::precode_sinr)
    return apply_rule(call.problem, *call.knowledge, *call.design, context);
  const auto solve_on = [&](const Problem& problem, const Knowledge& knowledge) {
    if (call.function == Function::solve) return force_zeros(problem, context);
    if (call.function == Function::solve_sinr) return meet_sinr_targets(problem, knowledge, context);
    return maximize_objective(problem, knowledge, *call.objective, context);
  };
  const Knowledge perfect;
  return without_switched_off(call.problem, call.knowledge ? *call.knowledge : perfect, solve_on);
}

}  // namespace

Index default_passes(Function function, Method method) {
  if (function == Function::maximize) return 1000;
  if (method == Method::fixed_point) return 100000;
  return function == Function::plan ? 2000 : 500;
}

Result run(const Call& call) {
  const MemoryPool pool;
  check(call);
  const Options& options = call.options;
  Interrupt interrupt(options.interrupted);
  const Precoder precoder = call.precoder ? Precoder{call.precoder, Precision::full}
                                          : Precoder{options.single_precoder, Precision::single};
  const Index max_passes =
      options.max_iter > 0 ? options.max_iter : default_passes(call.function, options.method);
  Result result = dispatch(call, {options, max_passes, precoder, interrupt});
  // The core itself goes by `stop`. Without a precoder, the report of the failure has set the status.
  if (has_precoder(result))
    result.status = result.stop == Stop::converged ? Status::converged : Status::not_converged;
  return result;
}

}  // namespace cfcore
