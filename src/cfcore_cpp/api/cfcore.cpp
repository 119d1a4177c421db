// The public functions only gather their arguments for `run`.
#include "cfcore/cfcore.hpp"

#include "api/call.hpp"

namespace cfcore {

Result solve(const Problem& problem, const Options& options, std::complex<double>* precoder) {
  return run({Function::solve, problem, options, precoder});
}

Result precode(const Problem& problem, const std::vector<double>& weights, const Options& options,
               std::complex<double>* precoder, Columns columns) {
  Result design;
  design.weights = weights;
  Call call{Function::precode, problem, options, precoder};
  call.design = &design;
  call.columns = columns;
  return run(call);
}

Result solve_sinr(const Problem& problem, const Knowledge& knowledge, const Options& options,
                  std::complex<double>* precoder) {
  return run({Function::solve_sinr, problem, options, precoder, &knowledge});
}

Result precode_sinr(const Problem& problem, const Knowledge& knowledge, const Result& design,
                    const Options& options, std::complex<double>* precoder) {
  return run({Function::precode_sinr, problem, options, precoder, &knowledge, &design});
}

Result maximize(const Problem& problem, const Knowledge& knowledge, const Objective& objective,
                const Options& options, std::complex<double>* precoder) {
  return run({Function::maximize, problem, options, precoder, &knowledge, nullptr, &objective});
}

Result solve_rate(const Problem& problem, const Knowledge& knowledge, const Receivers& receivers,
                  const std::vector<double>& target_rates, const Options& options,
                  std::complex<double>* precoder) {
  Call call{Function::solve_rate, problem, options, precoder, &knowledge};
  call.receivers = &receivers;
  call.target_rates = &target_rates;
  return run(call);
}

Result maximize(const Problem& problem, const Knowledge& knowledge, const Receivers& receivers,
                const Objective& objective, const Options& options, std::complex<double>* precoder) {
  Call call{Function::maximize, problem, options, precoder, &knowledge, nullptr, &objective};
  call.receivers = &receivers;
  return run(call);
}

}  // namespace cfcore
