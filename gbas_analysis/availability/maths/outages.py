"""Which subsets of the sources in view may be operating, and how likely each is (Shively eq. 3, Konno eq. 19)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from itertools import combinations
from math import comb, fsum, prod

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.errors import InputError

# The probability that none, one, two... of a constellation's satellites are out of service.
OUTAGES = {
    "konno": (0.983, 0.006, 0.010, 0.001),  # Konno table 2
    "standard": (0.95, *(0.03 * 0.4**more for more in range(36))),  # Shively table 1
    "historical": (0.985056, 0.014839, 0.000104, 0.000001),  # Shively table 2
    "none": (1.0,),
}
MAX_SUBSETS = 2**15  # an epoch
_NAME_BITS = 64

# A number for each kind of source, in a sky's order: each constellation, with BeiDou's generations apart, and then
# fixed sources, which do not fail.
Counts = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Subsets:
    """The first row has all in view. The first W rows are weighed; any others are there for `without`."""

    used: Bools  # (K, S)
    probability: Floats  # (W,)
    without: Ints | None  # (S, W): the row that is left after losing one more source; K if it has under four
    left_out: float  # the probability of subsets that might have served, but were too many to list


@cache
def lost_probability(outages: tuple[float, ...], fleet: int, in_view: int, lost: int) -> float:
    """That these `lost` satellites in view are out and the others in view are not; the unseen may be either."""
    if not fleet:
        return 1.0
    counts = range(lost, min(len(outages), fleet + 1))
    return fsum(outages[out] * comb(fleet - in_view, out - lost) / comb(fleet, out) for out in counts)


@lru_cache(maxsize=64)
def list_subsets(
    in_view: Counts, fleets: Counts, outages: tuple[float, ...], max_critical: int | None, limit: int = MAX_SUBSETS
) -> Subsets:
    """The likeliest subsets that could serve: at most `limit`, counting those that tell which sources are critical."""
    if sum(in_view) > _NAME_BITS:
        raise InputError(f"{sum(in_view)} satellites are in view, and the limit is {_NAME_BITS}. Check the almanac.")
    neighbours = max_critical is not None and max_critical < sum(in_view)
    # Of four sources, each is critical.
    fewest = 5 if max_critical is not None and max_critical < 4 else 4
    chances, too_many = _chances(in_view, fleets, outages, fewest, limit)
    weighed: list[Counts] = []
    listed: set[Counts] = set()
    rows = 0
    for lost in sorted(chances, key=lambda lost: (any(lost), -chances[lost])):
        new = {lost, *(_one_more(lost, in_view) if neighbours else ())} - listed
        more = sum(_size(one, in_view) for one in new)
        if not weighed or rows + more <= limit:
            weighed, listed, rows = [*weighed, lost], listed | new, rows + more
    names = np.concatenate([_names(lost, in_view) for lost in (*weighed, *sorted(listed - set(weighed)))])
    probability = np.repeat([chances[lost] for lost in weighed], [_size(lost, in_view) for lost in weighed])
    bits = np.uint64(1) << np.arange(sum(in_view), dtype=np.uint64)
    return Subsets(
        used=names[:, None] & bits == 0,
        probability=probability,
        without=_rows(names, names[: len(probability)] | bits[:, None]) if neighbours else None,
        left_out=too_many + fsum(chances[lost] * _size(lost, in_view) for lost in chances.keys() - set(weighed)),
    )


def _chances(
    in_view: Counts, fleets: Counts, outages: tuple[float, ...], fewest: int, limit: int
) -> tuple[dict[Counts, float], float]:
    """Of one subset, by the numbers lost; and of all the subsets whose kind alone has more than `limit`.

    Constellations fail independently.
    """
    kinds = [
        (fleet, count, range(min(count + 1, len(outages)))) for fleet, count in zip(fleets, in_view[:-1], strict=True)
    ]
    each = [[lost_probability(outages, fleet, count, lost) for lost in losses] for fleet, count, losses in kinds]
    chance = reduce(np.multiply.outer, map(np.array, each))
    size = reduce(
        np.multiply.outer, (np.array([float(comb(count, lost)) for lost in losses]) for _, count, losses in kinds)
    )
    total = np.indices(chance.shape).sum(0)
    possible = (chance > 0) & ((sum(in_view) - total >= fewest) | (total == 0))
    few = np.argwhere(possible & (size <= limit)).tolist()
    return {(*lost, 0): float(chance[*lost]) for lost in few}, float((chance * size)[possible & (size > limit)].sum())


def _one_more(lost: Counts, in_view: Counts) -> Iterable[Counts]:
    if sum(in_view) - sum(lost) > 4:
        for kind, count in enumerate(lost):
            if count < in_view[kind]:
                yield (*lost[:kind], count + 1, *lost[kind + 1 :])


def _size(lost: Counts, in_view: Counts) -> int:
    return prod(map(comb, in_view, lost))


def _names(lost: Counts, in_view: Counts) -> Ints:
    """A subset's name has a bit set for each source that is lost."""
    names: Ints = np.zeros(1, np.uint64)
    for count, sources in zip(reversed(lost), reversed(in_view), strict=True):
        names = ((names[:, None] << np.uint64(sources)) | _choices(sources, count)).ravel()
    return names


@cache
def _choices(sources: int, count: int) -> Ints:
    return np.array([sum(chosen) for chosen in combinations([1 << bit for bit in range(sources)], count)], np.uint64)


def _rows(names: Ints, wanted: Ints) -> Ints:
    order = np.argsort(names)
    rows = order[np.minimum(np.searchsorted(names[order], wanted), len(names) - 1)]
    return np.where(names[rows] == wanted, rows, len(names)).astype(np.int32)
