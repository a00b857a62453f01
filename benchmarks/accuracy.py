"""The default smoother's accuracy on real data and in simulations."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from arguments import run_parts
from cases import Case, all_cases
from simulations import CENSORINGS, c_shape, square

from shorefield.engine import Observations, ShorefieldWarning, Smoother
from shorefield.engine.arrays import Floats, Mask
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.observations import Layout
from shorefield.engine.places import Places
from shorefield.engine.selection.baselines import RULES
from shorefield.engine.selection.scores import coverage, rmse

HEADER = ["case", "adaptive", "95% covers", "classic", *RULES]


def cases() -> None:
    """RMSE on each case's withheld values."""
    print(*HEADER, sep=" | ")
    for case in all_cases():
        _report(case.name, [_scores(case)])


def splits() -> None:
    """The same for other splits of each case's training values: the mean of their scores."""
    print(*HEADER, sep=" | ")
    for case in all_cases():
        layout, rng = case.prepared.data.layout, np.random.default_rng(1)
        if case.name.endswith("new_sites"):
            fifth = rng.permutation(len(layout.sites))[layout.site] % 5
            hidden = [fifth == part for part in range(5)]
        else:
            hide = _outages if case.name.endswith("outages") else _clouds
            hidden = [hide(layout, rng) for _ in range(2)]
        _report(case.name, [_scores(_split(case, rows)) for rows in hidden])


def simulations(runs: int = 5) -> None:
    """Medians of the RMSE from the true field, and of the coverage of its 95% interval."""
    print("field | gaps | RMSE | 95% covers")
    for scene in square(), c_shape():
        mesh, (x, y, t) = scene.mesh(), scene.grid()
        truth = scene.field(x, y, t)
        for censoring in CENSORINGS:
            fits = (Smoother(mesh).fit(scene.sample(censoring, seed)) for seed in range(runs))
            found = [fit.evaluate(Places(x, y), t) for fit in fits]
            error = np.median([rmse(truth, f["estimate"]) for f in found])
            covered = np.median([coverage(truth, f["lower"], f["upper"]) for f in found])
            print(f"{scene.name} | ({censoring}) | {error:.3f} | {covered:.1%}", flush=True)


def covariates(runs: int = 200) -> None:
    """How often a coefficient's 95% interval holds its true value, for 30 sites and 10 dates."""
    mesh, covered = build_mesh(Domain(square().outline), 40), np.zeros(2)
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        x, y, of_site, offset = np.repeat(rng.random((4, 30)), 10, axis=1)
        t, of_value = np.tile(np.linspace(0, 1, 10), 30), rng.normal(size=300)
        value = np.sin(3 * x + 2 * t) * np.cos(2 * y) + 0.5 * offset + rng.normal(0, 0.1, 300)
        data = Observations(x, y, t, value + of_value + of_site, np.c_[of_value, of_site])
        found = Smoother(mesh, intervals=None).fit(data).summary()["coefficients"]
        covered += [row["lower"] <= 1 <= row["upper"] for row in found]
    print("varies with each value: {:.1%}; with the site alone: {:.1%}".format(*covered / runs))


def _scores(case: Case) -> list[float]:
    prepared, value = case.prepared, case.value
    default = Smoother(prepared.region.mesh, year=prepared.year)
    found, classic = (
        smoother.fit(prepared.data, prepared.sites).evaluate(case.places, case.t)
        for smoother in (default, replace(default, model="classic", intervals=None))
    )
    points = np.column_stack([case.places.x, case.places.y])
    simple = [rule(prepared.data, points, case.t) for rule in RULES.values()]
    covered = coverage(value, found["obs_lower"], found["obs_upper"])
    estimates: list[Floats] = [classic["estimate"], *simple]
    return [rmse(value, found["estimate"]), covered, *(rmse(value, e) for e in estimates)]


def _report(name: str, scores: list[list[float]]) -> None:
    error, covered, *others = np.mean(scores, axis=0)
    print(
        name, f"{error:.4g}", f"{covered:.1%}", *map("{:.4g}".format, others), sep=" | ", flush=True
    )


def _split(case: Case, hidden: Mask) -> Case:
    prepared, data = case.prepared, case.prepared.data
    return Case(
        case.name,
        prepared.subset(~hidden),
        prepared.places(hidden),
        data.t[hidden],
        data.value[hidden],
    )


def _outages(layout: Layout, rng: np.random.Generator) -> Mask:
    """A tenth of the runs of 14 dates at single stations."""
    lost = rng.random((len(layout.sites), len(layout.times) // 14 + 1)) < 0.1
    return np.asarray(lost[layout.site, layout.date // 14])


def _clouds(layout: Layout, rng: np.random.Generator) -> Mask:
    """On the clearest third of the dates, the gaps of a random other date."""
    seen = layout.table() > 0
    share = seen.mean(axis=0)
    cloudy = rng.choice(np.flatnonzero((share > 0.3) & (share <= np.median(share))), len(share))
    return np.asarray(
        (~seen[:, cloudy] & (share >= np.quantile(share, 2 / 3)))[layout.site, layout.date]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ShorefieldWarning)
    run_parts(__doc__, cases, splits, simulations, covariates)
