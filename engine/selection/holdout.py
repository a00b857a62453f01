"""Values withheld from a fit, in the shape of the data's real gaps.

Withholding single values at random rewards predicting a pixel from its neighbours, which takes far
less smoothing than filling a cloud or an outage does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Ints, Mask
from ..observations import Layout
from .thresholds import (
    FEWEST_STATIONS,
    LARGEST_NETWORK,
    TABLE_FILL,
    VISITS,
    WITHHELD,
    WITHHELD_STATIONS,
)


@dataclass(frozen=True)
class HoldOut:
    shape: str  # in words, for the report
    folds: tuple[Mask, ...]  # each marks the observations that one trial fit must not see


def gap_shaped(
    layout: Layout, folds: int = 1, seed: int = 0, singles: float = 0.0, share: float = WITHHELD
) -> HoldOut:
    """Withhold about a `share` of the observations, `folds` times over.

    A further share `singles` is withheld one by one. Gaps alone say little about the noise; these
    settle how closely the fit should follow the data. The result does not depend on row order. Too
    few data give fewer folds, or none.
    """
    rng = np.random.default_rng(seed)
    layout = _without_empty_sites(layout)
    seen = layout.table() > 0 if layout.fill > TABLE_FILL else None
    repeated = len(layout.site) >= VISITS * len(layout.sites)
    if seen is not None and _gaps_are_patches(layout, seen):
        shape = "the gaps of other dates"
        masks = [borrowed_gaps(seen, share, rng)[layout.site, layout.date] for _ in range(folds)]
    elif repeated and len(layout.sites) <= LARGEST_NETWORK:
        shape = "runs of dates at single stations, and whole stations"
        masks = _outages(layout, seen, folds, share, rng)
    else:
        shape = "patches of neighbouring values"
        masks = _deal(_patches(layout, rng), folds, share, rng)
    if singles:
        alone = _deal(_cells(layout), folds, singles, rng)
        masks = [mask | single for mask, single in zip(masks, alone)]
    return HoldOut(shape, tuple(mask for mask in masks if 0 < mask.sum() < 0.7 * len(mask)))


def whole_stations(layout: Layout, folds: int, share: float) -> list[Mask]:
    """None, if there are few."""
    enough = np.count_nonzero(np.bincount(layout.site)) >= FEWEST_STATIONS
    return [enough & mask for mask in _deal(layout.site, folds, share, np.random.default_rng(1))]


def joint_outages(layout: Layout, seed: int) -> Mask:
    """Copies, at other times, of some of the spells in which most stations were out together."""
    # A table has no rows for the dates on which all were out, so those are put back.
    gaps, rng = np.diff(layout.times), np.random.default_rng(seed)
    step = np.r_[0, np.cumsum(np.maximum(np.round(gaps / np.median(gaps)), 1))].astype(np.intp)
    layout = Layout(layout.sites, np.arange(step[-1] + 1.0), layout.site, step[layout.date])
    seen = layout.table() > 0
    running = np.maximum.accumulate(seen, 1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
    missing = running & ~seen
    joint = (missing.sum(axis=0) > 0.5 * running.sum(axis=0)) & (running.sum(axis=0) > 1)
    spell = np.cumsum(np.diff(joint, prepend=False) & joint)
    kept = rng.random(spell[-1] + 1) < WITHHELD / 2 / max(joint.mean(), 1e-9)
    shift = rng.integers(len(joint) // 4, 3 * len(joint) // 4 + 1)
    return np.asarray(np.roll(missing & joint & kept[spell], shift, 1)[layout.site, layout.date])


def _without_empty_sites(layout: Layout) -> Layout:
    used = np.bincount(layout.site, minlength=len(layout.sites)) > 0
    return Layout(layout.sites[used], layout.times, (np.cumsum(used) - 1)[layout.site], layout.date)


def _cells(layout: Layout) -> Ints:
    return layout.site.astype(np.int64) * len(layout.times) + layout.date


def _deal(group: Ints, folds: int, share: float, rng: np.random.Generator) -> list[Mask]:
    """Give each fold its own random `share` of the groups, until all have been dealt."""
    labels, group = np.unique(group, return_inverse=True)
    turn = rng.permutation(len(labels))[group]
    hand = max(1, round(share * len(labels)))
    return [(turn - fold * hand) % len(labels) < hand for fold in range(folds)]


def _gaps_are_patches(layout: Layout, seen: Mask) -> bool:
    """Whether a site tends to be missing when its nearest neighbour is, as under a cloud."""
    missing = ~seen[:, seen.any(axis=0)]
    if len(layout.sites) < 30 or missing.shape[1] < 3 or missing.mean() < 0.03:
        return False
    neighbour = cKDTree(layout.sites).query(layout.sites, k=2)[1][:, 1]
    together = (missing & missing[neighbour]).sum() / missing.sum()
    return bool(together > 0.5 * (1 + missing.mean()))


def _gap_lengths(seen: Mask) -> Ints:
    """The length, in dates, of every run of missing values at a site."""
    change = np.diff(np.pad(~seen, ((0, 0), (1, 1))).astype(np.int8), axis=1).ravel()
    return np.flatnonzero(change == -1) - np.flatnonzero(change == 1)


def borrowed_gaps(seen: Mask, share: float, rng: np.random.Generator) -> Mask:
    """Lay the gaps of other stretches of time over some stretches, as long as gaps tend to last."""
    dates = seen.shape[1]
    length = int(np.clip(np.median(_gap_lengths(seen)) - 1, 1, max(1, dates // 5)))
    hidden = np.zeros_like(seen)
    wanted = share * seen.sum()
    for start in rng.permutation(np.arange(0, dates, length)):
        stretch = np.arange(start, min(start + length, dates))
        for shift in rng.permutation(np.arange(1, dates))[:20]:
            covered = seen[:, stretch] & ~seen[:, (stretch + shift) % dates]
            # A date hidden almost whole is rare in use, and its large errors would swamp the rest.
            if 0 < covered.sum() <= 0.7 * seen[:, stretch].sum():
                hidden[:, stretch] = covered
                wanted -= covered.sum()
                break
        if wanted <= 0:
            break
    return hidden


def _outages(
    layout: Layout, seen: Mask | None, folds: int, share: float, rng: np.random.Generator
) -> list[Mask]:
    """Runs as long as the typical missing value's gap, and a few stations throughout."""
    sites, dates = layout.shape
    lengths = np.sort(_gap_lengths(seen)) if seen is not None else np.empty(0, int)
    typical = np.median(np.repeat(lengths, lengths)) if len(lengths) else dates / 25
    length = int(np.clip(typical, 1, max(1, dates // 10)))
    run = (layout.date + rng.integers(length, size=sites)[layout.site]) // length
    whole_share = WITHHELD_STATIONS if sites >= FEWEST_STATIONS else 0.0
    masks = _deal(layout.site * (dates + 1) + run, folds, share - whole_share, rng)
    if whole_share:
        stations = _deal(layout.site, folds, whole_share, rng)
        masks = [mask | whole for mask, whole in zip(masks, stations)]
    return masks


def _patches(layout: Layout, rng: np.random.Generator) -> Ints:
    """Label each observation by its patch: a few neighbours in space, in a short span of time."""
    sites, dates = layout.shape
    spans = dates if layout.fill > TABLE_FILL else max(1, round(len(layout.site) ** (1 / 3)))
    per_span = len(layout.site) / spans
    count = int(min(sites, max(np.sqrt(per_span) * 2, per_span / 200, 8)))
    centres = layout.sites[rng.choice(sites, count, replace=False)]
    patch = cKDTree(centres).query(layout.sites)[1]
    return np.asarray(patch[layout.site] * spans + layout.date * spans // dates)
