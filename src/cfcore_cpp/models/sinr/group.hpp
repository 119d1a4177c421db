// A group is a set of antennas that precode together, with the users whom they serve so: a cluster, or with
// local processing one AP. This file turns what a group's blocks have summed into a pass's sums.
#pragma once

#include "kernels/blocks.hpp"
#include "kernels/hessian.hpp"
#include "models/sinr/error_terms.hpp"

namespace cfcore {

struct Group {
  Indices streams;  // the slots of its users
  // Row-major (streams, slots). A stream approximates its aim, which without one is e_j.
  Numbers aims;
  Numbers centres;  // what its c_j are summed around
  // Whether it needs the mean of every entry of its c_j, and not only that of the stream's own user.
  bool needs_all_means = false;

  // What `find_rows` fills in. A position counts the antennas of this group alone.
  Indices spans, antennas;
  Indices on;                 // the positions of positive weight
  Indices whitened_rows;      // for each of those
  Indices hessian_positions;  // of the antennas that the Hessian covers
  Indices hessian_rows;       // their rows in the scope
  Indices hessian_places;     // where they lie in the pass's curvature, followed by the place of each slot
  Index entries = 0;          // of its spans
};

// What a group has summed over the subcarriers of a band. Lists of lane sums have spare room at their ends.
template <class Real>
struct GroupSums {
  void reset(const Group& group, const Scope& scope, bool is_local) {
    const Index streams = length(group.streams), slots = scope.user_count, links = streams * slots;
    const Index rows = length(group.hessian_rows);
    LaneSums<Real>::reset(outer, streams * group.entries);
    LaneSums<Real>::reset(solved, links + 2 * (group.needs_all_means ? links : streams));
    if (scope.task.writes) LaneSums<Real>::reset(measured, 3 * links);
    if (rows == 0) return;
    among_antennas.assign(hessian_storage(rows), 0);
    LaneSums<Real>::reset(with_users, rows * slots);
    if (is_local) LaneSums<Real>::reset(coupling, 2 * links * (rows + slots));
  }

  Vector<Real> outer;  // for each entry of each span and each stream, y y^H
  // Of c_j less its centre: the squares for each stream and slot, and then the real and imaginary parts of
  // those whose means are needed. `measured` has all of these if the group has aims.
  Vector<Real> solved, measured;
  // The curvature: in the tiles of hessian.hpp, and (antennas, slots). Many groups share the part among
  // users.
  Vector<Real> among_antennas, with_users;
  Vector<Real> coupling;  // for local processing's Hessian
};

// Fills in all of a group but its streams, aims and centres. Earlier lists keep their memory.
inline void find_rows(Group& group, const Scope& scope, const ErrorBlocks& errors,
                      const Deployment& deployment) {
  for (Indices* list : {&group.spans, &group.antennas, &group.on, &group.whitened_rows,
                        &group.hessian_positions, &group.hessian_rows, &group.hessian_places})
    list->clear();
  group.entries = 0;
  for (Index s = 0; s < length(errors.spans); ++s) {
    const Span& span = errors.spans[s];
    if (!deployment.serves(span.ap, scope.users[group.streams[0]])) continue;
    group.spans.push_back(s);
    group.entries += span.size * span.size;
    for (Index row = span.first_row; row < span.first_row + span.size; ++row) {
      const Index position = length(group.antennas);
      group.antennas.push_back(scope.antennas[row]);
      if (errors.whitened_row[row] >= 0) {
        group.on.push_back(position);
        group.whitened_rows.push_back(errors.whitened_row[row]);
      }
      if (const Index place = scope.hessian_place(row); place >= 0) {
        group.hessian_positions.push_back(position);
        group.hessian_rows.push_back(row);
        group.hessian_places.push_back(place);
      }
    }
  }
  for (Index slot = 0; !group.hessian_rows.empty() && slot < scope.user_count; ++slot)
    group.hessian_places.push_back(scope.hessian_place_of_slot(slot));
}

// Calls body(span, its packed sums of y y^H) for each of the group's spans.
template <class Real, class Body>
void for_each_span(const Group& group, const GroupSums<Real>& own, const ErrorBlocks& errors, Body body) {
  const Real* outer = own.outer.data();
  for (const Index s : group.spans) {
    const Span& span = errors.spans[s];
    body(span, outer);
    outer += span.size * span.size * length(group.streams);
  }
}

// The slope terms and the leakage. These lie in its own users' columns, so groups can add them side by side.
template <class Real>
void add_stream_terms(const Group& group, const GroupSums<Real>& own, const Scope& scope,
                      const ErrorBlocks& errors, SinrSums& sums) {
  StreamTerms terms(scope, errors, group.streams, sums);
  const Index streams = length(group.streams);
  for_each_span(group, own, errors,
                [&](const Span& span, const Real* outer) { terms.add(span, outer, streams); });
  terms.finish();
}

// All of its curvature but that among the users, and its part of the covariance of what is sent.
template <class Real>
void add_group_curvature(const Group& group, const GroupSums<Real>& own, const Scope& scope,
                         const ErrorBlocks& errors, ErrorCurvature& of_errors, Table& curvature) {
  const Index rows = length(group.hessian_rows), streams = length(group.streams);
  if (rows == 0) return;
  for_each_span(group, own, errors, [&](const Span& span, const Real* outer) {
    of_errors.add(span, group.streams, outer, streams);
  });
  const Index* const places = group.hessian_places.data();
  add_hessian_at(own.among_antennas.data(), places, rows, curvature);
  const Real* next = own.with_users.data();
  for (Index a = 0; a < rows; ++a) {
    for (Index slot = 0; slot < scope.user_count; ++slot, ++next) {
      curvature(places[rows + slot], places[a]) += *next;
      curvature(places[a], places[rows + slot]) += *next;
    }
  }
}

template <class Real>
void add_curvature_among_users(const Vector<Real>& tiles, const Scope& scope, Table& curvature) {
  if (scope.task.hessian_antennas.empty()) return;
  Indices places;
  for (Index slot = 0; slot < scope.user_count; ++slot) places.push_back(scope.hessian_place_of_slot(slot));
  add_hessian_at(tiles.data(), places.data(), scope.user_count, curvature);
}

}  // namespace cfcore
