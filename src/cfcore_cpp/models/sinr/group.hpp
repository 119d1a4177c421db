// A group is a set of antennas that precode together, with the users whom they serve so: a cluster, or with
// local processing one AP. This file turns what a group's blocks have summed into a pass's sums.
#pragma once

#include "kernels/blocks.hpp"
#include "kernels/dense.hpp"
#include "kernels/gram.hpp"
#include "kernels/hessian.hpp"
#include "models/sinr/error_blocks.hpp"

namespace cfcore {

struct Group {
  Indices streams;  // the slots of its users
  // Row-major (streams, slots). A stream approximates its aim, which without one is e_j.
  Numbers aims;
  Numbers centres;  // what its c_j are summed around

  // What a solver fills in:
  Indices spans, rows;
  Weighting whitened;      // its whitened rows
  Indices on;              // its rows of positive weight
  Indices hessian_rows;    // followed by a virtual row for each slot
  Indices hessian_places;  // where each of them lies in the pass's curvature
  Index entries = 0;       // of its spans
};

// What a group has summed over the subcarriers of a band.
struct GroupSums {
  Vector<double> outer;  // for each stream, y y^H in every span
  // For each stream and slot, c_j less its centre: real, imaginary and squared.
  Vector<double> solved, measured;
  Vector<double> coupling;  // for local processing's Hessian
  Table curvature;          // over the Hessian rows
};

// The antennas that a solver works on, and the users of the band.
struct Scope {
  const SinrTask& task;
  const Indices& antennas;
  const Index* users;
  Index user_count;

  // An antenna's place in the Hessian, or -1.
  Index hessian_place(Index row) const {
    const Indices& wanted = task.hessian_antennas;
    const auto found = std::lower_bound(wanted.begin(), wanted.end(), antennas[row]);
    return found != wanted.end() && *found == antennas[row] ? found - wanted.begin() : -1;
  }
};

// Fills in the rest of a group that has only its streams, aims and centres.
inline void find_rows(Group& group, const Scope& scope, const ErrorBlocks& errors,
                      const Deployment& deployment) {
  for (Index s = 0; s < length(errors.spans); ++s) {
    const Span& span = errors.spans[s];
    if (!deployment.serves(span.ap, scope.users[group.streams[0]])) continue;
    group.spans.push_back(s);
    group.entries += span.size * span.size;
    for (Index row = span.first_row; row < span.first_row + span.size; ++row) {
      group.rows.push_back(row);
      if (errors.whitened_row[row] >= 0) {
        group.on.push_back(row);
        group.whitened.antennas.push_back(errors.whitened_row[row]);
      }
      if (const Index place = scope.hessian_place(row); place >= 0) {
        group.hessian_rows.push_back(row);
        group.hessian_places.push_back(place);
      }
    }
  }
  group.whitened.root_weight.assign(group.on.size(), 1);
  for (Index slot = 0; !group.hessian_rows.empty() && slot < scope.user_count; ++slot) {
    group.hessian_rows.push_back(length(scope.antennas) + slot);
    group.hessian_places.push_back(length(scope.task.hessian_antennas) + scope.users[slot]);
  }
}

// Adds a span's slope terms, and the Hessian's terms that stay within it. `product(j, entry)` gives y y^H of
// the stream in slot `streams[j]`.
template <class Product>
void add_span_terms(const Scope& scope, const ErrorBlocks& errors, const Span& span, const Indices& streams,
                    Product product, SinrSums& sums) {
  for (Index j = 0; j < length(streams); ++j) {
    double* const slope_terms = &sums.slope_terms(0, scope.users[streams[j]]);
    for (Index a = 0; a < span.size; ++a)
      slope_terms[scope.antennas[span.first_row + a]] += product(j, a * (a + 2));
  }
  if (!errors.has_error || scope.task.hessian_antennas.empty()) return;
  Vector<double> outer(span.size * span.size);  // summed over the streams, each times its power
  for (Index j = 0; j < length(streams); ++j) {
    const double power = scope.task.downlink[scope.users[streams[j]]];
    for (Index entry = 0; entry < length(outer); ++entry) outer[entry] += power * product(j, entry);
  }
  Indices places(span.size);
  for (Index a = 0; a < span.size; ++a) places[a] = scope.hessian_place(span.first_row + a);
  for (Index a = 0; a < span.size; ++a) {
    for (Index b = 0; places[a] >= 0 && b < span.size; ++b) {
      if (places[b] >= 0)
        sums.curvature(places[a], places[b]) +=
            (errors.damping[span.first_entry + a * span.size + b] * span.entry(outer.data(), a, b)).real();
    }
    for (Index slot = 0; places[a] >= 0 && slot < scope.user_count; ++slot) {
      const ErrorBlocks::Link link = errors.link(span, slot);
      double pull = 0;
      for (Index b = 0; b < span.size; ++b)
        pull += errors.weight(span, b) * (link.at(a, b) * span.entry(outer.data(), a, b)).real();
      sums.error_pull(places[a], scope.users[slot]) += pull;
    }
  }
}

// Everything but the moments, which central and local processing add up differently.
inline void add_group(const Group& group, const GroupSums& own, const Scope& scope, const ErrorBlocks& errors,
                      SinrSums& sums) {
  const Index slots = scope.user_count, streams = length(group.streams);
  Table sent(slots, streams);
  const double* outer = own.outer.data();
  for (const Index s : group.spans) {
    const Span& span = errors.spans[s];
    const Index entries = span.size * span.size;
    const auto product = [&](Index j, Index entry) { return outer[j * group.entries + entry]; };
    add_span_terms(scope, errors, span, group.streams, product, sums);
    if (errors.has_error)
      add_product({slots, streams, entries, 1, &errors.leakage[span.first_entry * slots], slots, outer,
                   group.entries, 1, sent.values.data(), slots});
    outer += entries;
  }
  for (Index j = 0; j < streams; ++j) {
    for (Index slot = 0; slot < slots; ++slot)
      sums.leakage(scope.users[slot], scope.users[group.streams[j]]) += sent(slot, j);
  }
  const Indices& places = group.hessian_places;
  for (Index j = 0; j < length(places); ++j) {
    for (Index i = 0; i < length(places); ++i) sums.curvature(places[i], places[j]) += own.curvature(i, j);
  }
}

}  // namespace cfcore
