#include "search/network.hpp"

#include <algorithm>
#include <cmath>

#include "search/branch_and_bound.hpp"
#include "search/local_search.hpp"

namespace cfcore {
namespace {

// Up to this many APs all effort goes to the proof. Beyond, its share falls with the square of their number.
constexpr double proof_only_aps = 20;

// Spends the remaining sets on a proof, and with many APs more and more of them on annealing instead.
bool improve_and_prove(SetSearch& search, LocalSearch& local, const Iterate& start) {
  BranchAndBound tree(search, start);
  tree.offer(local.current());
  const double tree_share = std::pow(proof_only_aps / static_cast<double>(length(search.network.aps)), 2);
  const Index first = search.sets();
  double least_watts = local.current().watts;
  for (Index tree_sets = 0; !tree.is_done() && !search.is_exhausted();) {
    const Index before = search.sets();
    const bool is_trees_turn =
        static_cast<double>(tree_sets) <= tree_share * static_cast<double>(before - first);
    if (is_trees_turn) {
      if (const std::optional<Choice> better = tree.step()) {
        tree.offer(*better);
        LocalSearch(search, search.exact, *better).finish();
      }
      tree_sets += search.sets() - before;
    } else if (local.wander(); local.current().watts < least_watts) {
      local.finish();
      least_watts = local.current().watts * (1 - search.rules.tolerance);
      tree.offer(local.current());
    }
  }
  return tree.is_done() && search.best_watts() * (1 - search.rules.tolerance) <= tree.lower_bound();
}

}  // namespace

// The steps do not depend on the limit of sets, which only ends them, and the answer is the best choice that
// was certified by then. So more sets never give a worse one.
NetworkOutcome search_network(Instance exact, Instance sample, const Network& network, const Outcome& start,
                              const SearchRules& rules) {
  SetSearch search(exact, network, rules, start);
  LocalSearch local(search, sample, search.start_choice());
  if (rules.earlier_weights.size() > 0) local.try_earlier(rules.earlier_weights);
  if (rules.chooses_antennas) {
    local.drop_aps();
    local.certify();  // the answer with the fewest sets, which more of them must not lose
  }
  if (rules.max_sets > 0) search.limit_sets(rules.max_sets);
  if (!local.descend()) return {search.finish(), false};
  local.finish();
  // Fewer APs leave fewer antennas to switch off, so the choice before a merge may remain the best.
  while (local.merge_aps() && local.descend()) local.finish();
  if (rules.max_sets == 0) search.limit_sets(rules.default_sets);
  const bool proven = improve_and_prove(search, local, start.best);
  return {search.finish(), proven};
}

}  // namespace cfcore
