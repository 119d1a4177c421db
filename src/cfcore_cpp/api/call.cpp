#include "api/call.hpp"

#include "api/arguments.hpp"
#include "api/functions.hpp"
#include "api/report.hpp"
#include "api/switched_off.hpp"

namespace cfcore {
namespace {

Result dispatch(const Call& call, const Problem& problem, const Context& context) {
  if (call.function == Function::plan) return plan(problem, *call.planning, context);
  if (call.function == Function::control_power)
    return control_power(problem, *call.directions, *call.objective, context);
  if (call.function == Function::precode)
    return apply_weights(problem, call.design->weights, call.columns, context);
  if (call.function == Function::precode_sinr)
    return apply_rule(problem, *call.knowledge, *call.design, context);
  const auto solve_on = [&](const Problem& rest, const Knowledge& knowledge) {
    if (call.receivers) return deliver_rates(rest, knowledge, call, context);
    if (call.function == Function::solve) return force_zeros(rest, context);
    if (call.function == Function::solve_sinr) return meet_sinr_targets(rest, knowledge, context);
    return maximize_objective(rest, knowledge, *call.objective, context);
  };
  const Knowledge perfect;
  return without_switched_off(problem, call.knowledge ? *call.knowledge : perfect, solve_on);
}

}  // namespace

Index default_passes(Function function, Method method) {
  if (function == Function::maximize || function == Function::solve_rate ||
      function == Function::control_power)
    return 1000;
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
  const Context context{options, max_passes, precoder, interrupt};
  Result result = options.minimize_transmit ? dispatch(call, with_ideal_amplifiers(call.problem), context)
                                            : dispatch(call, call.problem, context);
  // Within the core, `stop` says how the work ended, and `status` only which proof a failure has.
  if (has_precoder(result))
    result.status = result.stop == Stop::converged ? Status::converged : Status::not_converged;
  return result;
}

}  // namespace cfcore
