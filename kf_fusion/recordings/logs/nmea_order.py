"""Whether a sentence with no time belongs to the fix before it or to the one after.

Receivers send them in either order, and a log that may start anywhere does not show which. The
fixes do: the right choice is the one that turns and speeds up when they do.
"""

import cmath
import math
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import fmean, median
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.logs.nmea_sentences import Values

_METRES_A_DEGREE = 111_200.0
_LEAST_SPEED = 0.5  # m/s
_LEAST_FIXES, _MOST_FIXES = 5, 5000
_CLEARLY_LESS = 0.95
_ROUNDING = 0.01  # m/s: a misfit this small is no evidence


class Flanked(NamedTuple):
    """A fix, and the nearest values that came with no time on each side of it."""

    before: Values
    fix: Values  # with its stamp, t_ns
    after: Values


def comes_first(fixes: Iterable[Flanked], direction: str) -> bool:
    """`direction` names the angle that the sentence gives, clockwise from north."""
    pairs: dict[bool, list[tuple[complex, complex]]] = {True: [], False: []}
    for flanked, velocity in islice(_in_motion(fixes), _MOST_FIXES):
        for is_first, values in ((True, flanked.before), (False, flanked.after)):
            if math.isfinite(values.get(direction, math.nan)):
                speed = values.get("speed", 0.0) if direction == "course" else abs(velocity)
                said = cmath.rect(speed, math.radians(values[direction]))
                pairs[is_first].append((velocity, said))
    if_first, if_last = _misfit(pairs[True]), _misfit(pairs[False])
    if if_first < _CLEARLY_LESS * if_last or if_last < _CLEARLY_LESS * if_first:
        return if_first < if_last
    # Most logs start with a whole round of sentences.
    return any(direction in flanked.before for flanked in islice(fixes, 1))


def _in_motion(fixes: Iterable[Flanked]) -> Iterator[tuple[Flanked, complex]]:
    """Each fix that is midway between two others, with north + i east of its velocity by them."""
    for (earlier, middle), (_, later) in pairwise(pairwise(fixes)):
        one, other = earlier.fix, later.fix
        step_ns = middle.fix["t_ns"] - one["t_ns"]
        if step_ns > 0 and abs(other["t_ns"] - middle.fix["t_ns"] - step_ns) < step_ns / 10:
            east = (other["lon"] - one["lon"]) * math.cos(math.radians(one["lat"]))
            moved = complex(other["lat"] - one["lat"], east) * _METRES_A_DEGREE
            if abs(velocity := moved * SECOND / (2 * step_ns)) > _LEAST_SPEED:
                yield middle, velocity


def _misfit(pairs: list[tuple[complex, complex]]) -> float:
    """In m/s, less the worst twentieth. A steady angle or scale, as of a baseline, is none."""
    steps = [(ours, theirs) for ours, theirs in pairs if 0 < abs(theirs) < 1e6]
    if len(steps) < _LEAST_FIXES:
        return math.nan
    ratios = [ours / theirs for ours, theirs in steps]
    usual = complex(median(r.real for r in ratios), median(r.imag for r in ratios))
    misses = sorted(abs(ours - usual * theirs) for ours, theirs in steps)
    return fmean(misses[: len(misses) * 19 // 20]) + _ROUNDING
