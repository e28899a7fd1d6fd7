"""Exact times at which a route is inside discs and outside shadows."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from scenario_sim.arrays import Floats, Ints, Rows
from scenario_sim.compiler import inline, kernel
from scenario_sim.mobility.route import Route
from scenario_sim.world.shadows import Shadow

# Rounding turns a tangent into a chord of about 1e-8 radii. Chords under 2e-6 radii count as tangents.
_TANGENT = 1e-12
_SHORTEST_M = 1e-9


@dataclass(frozen=True)
class Spans(Rows):
    """Times on_s ≤ t < off_s, sorted by item and then by time."""

    item: Ints
    on_s: Floats
    off_s: Floats
    parent: Ints  # the span that this one was cut from


ALWAYS = Spans(np.zeros(1, np.int64), np.full(1, -np.inf), np.full(1, np.inf), np.zeros(1, np.int64))


def legs_of(route: Route) -> Floats:
    """[knot, 3]: time, x and y, ending with a stay that lasts for ever."""
    knots = np.column_stack([route.times_s, route.points_m[:, :2]])
    return np.vstack([knots, [np.inf, *knots[-1, 1:]]])


@inline
def _leg_span(ta: float, tb: float, ax: float, ay: float, bx: float, by: float, square: float) -> tuple[float, float]:
    """For a disc at the origin. Knots decide by their own distance, so that neighbouring legs agree."""
    a_inside, b_inside = ax * ax + ay * ay < square, bx * bx + by * by < square
    if a_inside and b_inside:
        return ta, tb
    dx, dy = bx - ax, by - ay
    length2 = dx * dx + dy * dy
    room = square * length2 - (ax * dy - ay * dx) ** 2
    if not (a_inside or b_inside) and room <= _TANGENT * square * length2:
        return ta, ta
    nearest, half = -(ax * dx + ay * dy) / length2, math.sqrt(max(room, 0.0)) / length2
    enter = 0.0 if a_inside else min(max(nearest - half, 0.0), 1.0)
    leave = 1.0 if b_inside else min(max(nearest + half, 0.0), 1.0)
    if not (a_inside or b_inside) and (leave - enter) * math.sqrt(length2) < _SHORTEST_M:
        return ta, ta
    return tb if enter == 1 else min(ta + enter * (tb - ta), tb), tb if leave == 1 else min(ta + leave * (tb - ta), tb)


@inline
def _knots_up_to(legs: Floats, time_s: float) -> int:
    count = 0
    while count < len(legs) and legs[count, 0] <= time_s:
        count += 1
    return count


@kernel
def _disc_spans(
    legs: Floats, window: Floats, discs: Floats, groups: Floats, firsts: Ints, parents: Floats, out: Floats
) -> int:
    """Returns the number of spans. Those beyond the end of `out` are counted and not kept."""
    count = 0
    ends = np.empty((len(parents), 2), np.int64)
    for parent in range(len(parents)):
        ends[parent, 0] = max(_knots_up_to(legs, max(parents[parent, 0], window[0])) - 1, 0)
        ends[parent, 1] = _knots_up_to(legs, min(parents[parent, 1], window[1]))
    first_disc = 0
    for group in range(len(groups)):
        origin_x, origin_y, scale = groups[group, 1], groups[group, 2], groups[group, 3]
        for disc in range(first_disc, first_disc + int(groups[group, 0])):
            x, y, square = origin_x + discs[disc, 0], origin_y + discs[disc, 1], (discs[disc, 2] * scale) ** 2
            for parent in range(firsts[group], firsts[group + 1]):
                last_off = -math.inf
                for leg in range(ends[parent, 0], ends[parent, 1]):
                    on, off = legs[leg, 0], legs[leg + 1, 0]
                    if square == square:
                        on, off = _leg_span(
                            on,
                            off,
                            legs[leg, 1] - x,
                            legs[leg, 2] - y,
                            legs[leg + 1, 1] - x,
                            legs[leg + 1, 2] - y,
                            square,
                        )
                        if on >= off:
                            continue
                    on, off = max(on, parents[parent, 0], window[0]), min(off, parents[parent, 1])
                    if on >= off or on > window[1]:
                        continue
                    if on != last_off:
                        count += 1
                        if count <= len(out):
                            out[count - 1, 0], out[count - 1, 1], out[count - 1, 3] = disc, on, parent
                    if count <= len(out):
                        out[count - 1, 2] = off if off <= window[1] else math.inf
                    last_off = off
        first_disc += int(groups[group, 0])
    return count


def disc_spans(
    legs: Floats,
    window_s: Floats,
    discs_m: Floats,
    parents: Spans,
    groups: Floats | None = None,
    items: Ints | None = None,
) -> Spans:
    """When the route is inside each disc during a span of `parents`; a tangent is no crossing.

    Spans are cut to the closed window: one that began earlier starts with it, and one that outlasts it has no end.
    discs_m: [disc, 3], as x, y and radius. A radius of NaN covers the plane.
    groups: [group, 4], for runs of discs: how many, the x and y that they count from, and a factor on their radii.
    items: [group], ascending: the item of `parents` that each group lives under. Default: one group, under all.
    """
    if groups is None or items is None:
        groups, firsts = np.array([[len(discs_m), 0.0, 0.0, 1.0]]), np.array([0, len(parents)])
        chosen = np.arange(len(parents))
    else:
        chosen = np.flatnonzero(np.isin(parents.item, items, kind="table"))
        firsts = np.append(np.searchsorted(parents.item[chosen], items), len(chosen))
    bounds = np.column_stack([parents.on_s[chosen], parents.off_s[chosen]])
    out = np.empty((len(discs_m) + 16, 4))
    while (count := _disc_spans(legs, window_s, discs_m, groups, firsts, bounds, out)) > len(out):
        out = np.empty((count, 4))
    item, on_s, off_s, parent = out[:count].T.copy()
    return Spans(item.astype(np.int64), on_s, off_s, chosen[parent.astype(np.int64)])


def union(spans: Spans) -> Spans:
    """Joins the spans of each item that overlap or touch. They may come in any order."""
    spans = spans.take(np.lexsort((spans.on_s, spans.item)))
    keep, off_s = np.ones(len(spans), bool), spans.off_s.copy()
    head = 0
    for row in (np.flatnonzero(np.diff(spans.item) == 0) + 1).tolist():
        head = row - 1 if keep[row - 1] else head
        if spans.on_s[row] <= off_s[head]:
            keep[row], off_s[head] = False, max(off_s[head], off_s[row])
    return Spans(spans.item, spans.on_s, off_s, spans.parent).take(keep)


def lit_spans(legs: Floats, shadow: Shadow) -> Spans:
    """When the route is outside the shadow."""
    starts_m, steps_m = legs[:-2, None, 1:], np.diff(legs[:-1, 1:], axis=0)[:, None]
    edges_m = shadow.edges_near(shapely.linestrings(legs[:, 1:]))
    gaps_m, sides_m = edges_m[:, 0] - starts_m, edges_m[:, 1] - edges_m[:, 0]

    def cross(a: Floats, b: Floats) -> Floats:
        return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])

    with np.errstate(divide="ignore", invalid="ignore"):
        along_leg, along_edge = (
            cross(gaps_m, sides_m) / cross(steps_m, sides_m),
            cross(gaps_m, steps_m) / cross(steps_m, sides_m),
        )
    leg, edge = np.nonzero((along_leg > 0) & (along_leg < 1) & (along_edge > -1e-9) & (along_edge < 1 + 1e-9))
    cuts_s = np.union1d(legs[:-1, 0], legs[leg, 0] + along_leg[leg, edge] * (legs[leg + 1, 0] - legs[leg, 0]))
    middles_s = np.append((cuts_s[:-1] + cuts_s[1:]) / 2, cuts_s[-1])
    points_m = np.column_stack([np.interp(middles_s, legs[:-1, 0], legs[:-1, axis]) for axis in (1, 2)])
    lit = ~shadow.hides(points_m)
    # The two edges at a corner give two cuts a rounding error apart, and no state of their own between them.
    steady = np.append(np.diff(cuts_s) > 1e-12 * np.maximum(cuts_s[1:], 1.0), True)
    lit, cuts_s = lit[steady], cuts_s[steady]
    cuts_s[0] = -np.inf
    flips_s = np.append(cuts_s, np.inf)[np.diff(lit, prepend=False, append=False)]
    none = np.zeros(len(flips_s) // 2, np.int64)
    return Spans(none, flips_s[::2], flips_s[1::2], none)


def overlap(spans: Spans, others: Spans, window_s: Floats) -> Spans:
    """The parts of `spans` that lie in `others`, cut to the window as `disc_spans` does."""
    on_s, off_s = np.maximum.outer(spans.on_s, others.on_s), np.minimum.outer(spans.off_s, others.off_s)
    rows, columns = np.nonzero((on_s < off_s) & (on_s <= window_s[1]))
    off_s = off_s[rows, columns]
    return Spans(
        spans.item[rows], on_s[rows, columns], np.where(off_s > window_s[1], np.inf, off_s), spans.parent[rows]
    )
