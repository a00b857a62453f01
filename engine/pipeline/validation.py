"""The validate command: every method and the baselines, on values that none of them has seen."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import QuietFeedback, RunLog, listening, note, progress_range, warn
from ..io.gis import Gis
from ..io.report.page import Bullets, ReportTable, Section, written
from ..io.writing.staging import Destination, staged_results
from ..options import Settings, option
from ..selection.baselines import RULES, Baseline, Rule
from ..selection.holdout import HoldOut, gap_shaped
from ..selection.scores import Forecast, Standing, predicted_by_all, rank
from .grid import Predictor
from .method import Candidate
from .methods import METHODS, method_label
from .model import MODEL
from .options import DATA_OPTIONS, Source
from .outputs import Outputs, Result
from .prediction import evaluate_rows
from .preparation import prepare
from .prepared import PreparedData
from .report import agreement, write_report
from .screening import are_blunders, sides

VALIDATE_TITLE = "Compare the methods on withheld values"
_TABLE = "validation.csv"
_SEED = 1  # another than that of the methods' own tuning
_ENOUGH = 60_000  # values × folds that give steady scores
_FEW = 30  # scored values, under which chance decides the ranking
_DEFAULT_FOLDS, _MOST_FOLDS = 3, 20
_HEADER = "Method", "RMSE", "MAE", "CRPS", "Interval score", "Coverage", "Low", "Middle", "High"
_GLOSSARY = (
    "RMSE and MAE are typical errors in the data's units. RMSE weighs large errors more.",
    "CRPS and the interval score also judge the stated uncertainty: they punish intervals that "
    "are too narrow, and those that are needlessly wide. For all four, lower is better.",
    "Coverage is the share of the withheld values inside the 95% interval. Near 95% is best.",
    "Low, Middle and High are the coverage in the lowest fifth of a method's estimates, in their "
    "middle, and in the highest fifth. Intervals of one width fail at the peaks.",
)


@dataclass(frozen=True)
class ValidateOptions:
    folds: int | None = option(
        None,
        "integer",
        "Rounds",
        "How often values are withheld and all methods fitted. By default 1 to 3, by the data.",
    )

    def __post_init__(self) -> None:
        if self.folds is not None and not 1 <= self.folds <= _MOST_FOLDS:
            raise InputError(f"--folds must be from 1 to {_MOST_FOLDS}, not {self.folds}.")


VALIDATE_OPTIONS = (
    *DATA_OPTIONS,
    *dict.fromkeys(group for method in METHODS.values() for group in method.validation_options),
    ValidateOptions,
)


def run_validation(
    data: Source, domain: Source, destination: Destination, options: Mapping[str, Any], gis: Gis
) -> Result:
    """Write validation.csv, which is the main file, with a report and a summary."""
    settings, log = Settings(VALIDATE_OPTIONS, options), RunLog()
    if destination.main is None and destination.path(MODEL).exists():
        destination = replace(destination, main=_TABLE)  # so that a fit's results stay
    with listening(log), staged_results(destination, settings.inputs(data, domain)) as stage:
        with log.stage("prepare", 0.0, 0.05, "Reading"):
            prepared = prepare(data, domain, settings, gis)
            hold_out = _hold_out(prepared, settings[ValidateOptions].folds)
        with log.stage("fit", 0.05, 0.97, "Comparing"):
            forecasts = _forecasts(prepared, hold_out, settings)
        value = np.concatenate([prepared.data.value[hidden] for hidden in hold_out.folds])
        scored = _count_scored(forecasts)
        standings = rank(value, forecasts)
        opener = (
            f"Withheld values: {scored:,}, in {len(hold_out.folds)} round"
            f"{'s' * (len(hold_out.folds) > 1)}, as {hold_out.shape}. No method saw them, not even "
            f"to choose its settings. The most accurate is: {method_label(standings[0].method)}."
        )
        for line in opener, *_as_text(standings):
            log.front_end.note(line)

        outputs = Outputs(stage, log)
        ranking = [asdict(standing) for standing in standings]
        columns = [(name, [row[name] for row in ranking]) for name in ranking[0]]
        outputs.table(_TABLE, "The methods, ranked", columns)
        facts = {"shape": hold_out.shape, "folds": len(hold_out.folds), "withheld": scored}
        outputs.describe_inputs("validate", prepared, settings)
        outputs.summary |= {"validation": facts, "ranking": ranking}

        def findings() -> list[Section]:
            rows = [[method_label(s.method), *_cells(s)[1:]] for s in standings]
            table = ReportTable(rows, _HEADER)
            picture = agreement(
                value, {s.method: forecasts[s.method]["estimate"] for s in standings}
            )
            return [Section("The ranking", [opener, table, Bullets(_GLOSSARY), picture])]

        with log.stage("report", 0.97, 1.0, "Writing report"):
            write_report(VALIDATE_TITLE, findings, outputs)
        return outputs.close(prepared.clock)


def _hold_out(prepared: PreparedData, folds: int | None) -> HoldOut:
    if len(prepared.data) > 1 and not np.ptp(prepared.data.value):
        raise InputError(
            f"All values of {prepared.source.name} are {prepared.data.value[0]:g}, so no "
            "method can be better than another. Check --value."
        )
    folds = folds or min(_DEFAULT_FOLDS, math.ceil(_ENOUGH / len(prepared.data)))
    draw = gap_shaped if prepared.images is None else prepared.images.holdout
    hold_out = draw(prepared.data.layout, folds, _SEED)
    if (unsure := are_blunders(prepared) | (sides(prepared) != 0)).any():
        note(f"Blunders and censored values are never withheld, nor scored: {unsure.sum():,}.")
        kept = (fold & ~unsure for fold in hold_out.folds)
        hold_out = replace(hold_out, folds=tuple(fold for fold in kept if fold.any()))
    if not hold_out.folds:
        raise InputError(
            f"{prepared.source.name} has too few values ({len(prepared.data):,}) to withhold any. "
            "Validation needs more places or dates."
        )
    return hold_out


def _forecasts(
    prepared: PreparedData, hold_out: HoldOut, settings: Settings
) -> dict[str, Forecast]:
    """Each candidate's columns at the withheld values, fold after fold."""
    candidates: dict[str, Candidate] = {}
    asked_for: set[str] = set()  # the user gave options for these, so their refusal ends the run
    for method in METHODS.values():
        own = method.candidates(prepared, settings)
        candidates |= own
        if any(settings[group] != group() for group in method.validation_options):
            asked_for |= own.keys()
    shares = np.cumsum([0, *[1.0] * len(candidates), *[0.05] * len(RULES)])
    candidates |= {name: partial(_baseline, rule) for name, rule in RULES.items()}
    forecasts, refusals = {}, {}
    for k, (name, fit) in enumerate(candidates.items()):
        try:
            with (
                progress_range(shares[k] / shares[-1], shares[k + 1] / shares[-1]),
                listening(QuietFeedback(name)),
            ):
                forecasts[name] = _forecast(fit, prepared, hold_out)
        except InputError as error:
            if name in asked_for:
                raise
            refusals[name] = error
    if forecasts.keys() <= RULES.keys():
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"'{name}' is left out of the comparison: {refusal}")
    return forecasts


def _forecast(fit: Candidate, prepared: PreparedData, hold_out: HoldOut) -> Forecast:
    parts: list[dict[str, Floats]] = []
    count = len(hold_out.folds)
    for fold, hidden in enumerate(hold_out.folds):
        with progress_range(fold / count, (fold + 0.9) / count):
            fitted = fit(prepared.subset(~hidden))
        with progress_range((fold + 0.9) / count, (fold + 1) / count):
            parts.append(
                evaluate_rows(fitted, prepared.places, prepared.data.t, np.flatnonzero(hidden))
            )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _baseline(rule: Rule, prepared: PreparedData) -> Predictor:
    return Baseline.fit(rule, prepared.data).evaluate


def _count_scored(forecasts: Mapping[str, Forecast]) -> int:
    rows = predicted_by_all(forecasts)
    if not rows.any():
        raise InputError(
            "No withheld value could be predicted, for each lies alone on its part of the domain. "
            "Join the parts with --bridges, or leave --domain out."
        )
    if not rows.all():
        warn(f"Withheld values that some method cannot predict are not scored: {np.sum(~rows):,}.")
    if rows.sum() < _FEW:
        warn(
            f"Few values are scored ({rows.sum()}), so chance may decide the ranking. "
            "More --folds make it steadier."
        )
    return int(rows.sum())


def _cells(standing: Standing) -> list[str]:
    return [
        f"{cell:.1%}" if name.startswith("coverage") and np.isfinite(cell) else written(cell)
        for name, cell in asdict(standing).items()
    ]


def _as_text(standings: Sequence[Standing]) -> list[str]:
    rows = [_HEADER, *map(_cells, standings)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
