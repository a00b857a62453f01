"""Functional principal components, as the pipeline offers them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from ...errors import InputError
from ...feedback import advance, note
from ...files.dates import label_times
from ...files.report.page import Section, Table
from ...geometry.mesh import Mesh
from ...methods.fit import Arrays, Fit
from ...methods.fpca import FpcaFit, FunctionalPCA
from ...methods.fpca.units import CALENDAR, Dates, Periods
from ...observations import Observations
from ...options import option
from ..method import Layer, Method
from ..outputs import Easel
from ..settings import Settings
from ..study import Study
from ..timeline import YEAR

_YEARS, _DATES_A_YEAR = 3, 3  # at least so many, for years to be compared unasked


@dataclass(frozen=True)
class FpcaOptions:
    unit: str | None = option(
        None,
        "text",
        "Units to compare",
        "'year', 'month', 'day', 'date' for single maps, or the name of a column. "
        "By default years if there are three or more, and otherwise dates.",
        expert=False,
    )
    components: int | None = option(
        None,
        "integer",
        "Components",
        "How many patterns to keep. By default, those before the elbow of the scree plot.",
        expert=False,
    )
    first_month: int = option(
        1, "integer", "First month of a year", "From 1 to 12: 10 makes years begin in October."
    )


class Fpca(Method[FpcaFit]):
    name = "fpca"
    title = "Find the main patterns of variation"
    help = (
        "Shows the few smooth patterns by which years, or other units, differ from their mean, and "
        "how strong each is in each unit (functional principal components). Gaps do no harm."
    )
    own_options = validation_options = (FpcaOptions,)

    def fit(self, study: Study, settings: Settings) -> FpcaFit:
        if study.covariates.members:
            raise InputError("fpca takes no covariates. Leave them out, or use smooth.")
        return _fit(study, settings[FpcaOptions])

    def load(self, arrays: Arrays, mesh: Mesh) -> FpcaFit:
        return FpcaFit.from_arrays(arrays, mesh)

    def layers(self, fit: FpcaFit) -> Sequence[Layer]:
        return (Layer("estimate", "Reconstruction"),)

    def band(self, fit: FpcaFit) -> None:
        return None

    def write_extras(self, fit: FpcaFit, study: Study, easel: Easel) -> None:
        names = [f"pc{k + 1}" for k in range(len(fit.explained))]
        scores = [("unit", _unit_names(fit, study)), *zip(names, fit.scores.T)]
        easel.outputs.table("scores.csv", "Scores", [*scores, ("values", fit.counts)])
        files = [("mean", "Mean", "value")]
        files += [(name, f"Component {name[2:]}", "component") for name in names]
        labels = _phase_names(fit, study)
        for k, ((name, title, role), field) in enumerate(zip(files, fit.fields)):
            with easel.raster(f"{name}.tif", title, role, labels=labels) as write:
                for phase in fit.phases:
                    advance(k / len(files))
                    at = np.array([[phase]])
                    parts = [fit.field(field, block, at)[0] for block in easel.canvas.blocks]
                    write(easel.canvas.picture(np.concatenate(parts).astype(np.float32)))

    def sections(self, fit: FpcaFit, study: Study) -> Sequence[Section]:
        shares = [(k + 1, f"{share:.1%}") for k, share in enumerate(fit.explained)]
        return [Section("The components", [Table(shares, ("Component", "Variance"))])]

    def contenders(self, study: Study, settings: Settings) -> Mapping[str, Callable[[Study], Fit]]:
        options = settings[FpcaOptions]
        if options == FpcaOptions() and not _has_years(study):
            return {}
        return {"fpca": partial(_fit, options=options)}


def _fit(study: Study, options: FpcaOptions) -> FpcaFit:
    settings, data = asdict(options), study.data
    unit = settings.pop("unit")
    if unit is None:
        unit = "year" if options.first_month != 1 or _has_years(study) else "date"
        note(f"Each {unit} is a unit. --unit chooses another.")
    if unit in CALENDAR and study.clock != "date":
        raise InputError(
            f"The data have no dates, so they have no {unit}s. Give --unit date, or a column."
        )
    plain = Observations.on_layout(data.layout, data.value, None, data.weights)
    return FunctionalPCA(study.region.mesh, **settings).fit(plain, unit, study.sites)


def _has_years(study: Study) -> bool:
    times = study.data.layout.times
    years = np.ptp(times) / YEAR
    return bool(
        study.clock == "date" and years > _YEARS - 0.5 and len(times) >= _DATES_A_YEAR * years
    )


def _unit_names(fit: FpcaFit, study: Study) -> list[str]:
    if isinstance(fit.units, Dates):
        return label_times(fit.units.starts, study.clock)
    return list(map(str, fit.names))


def _phase_names(fit: FpcaFit, study: Study) -> list[str]:
    if isinstance(fit.units, Periods):
        return fit.units.phase_names(fit.phases)
    if len(fit.phases) == 1:
        return [""]
    if fit.needs_names:
        return label_times(fit.phases, study.clock)
    return [f"+{phase:g}{' days' * (study.clock == 'date')}" for phase in fit.phases]
