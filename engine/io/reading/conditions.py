"""The conditions of `--select`, such as depth=5, quality_level>=4 or QA_PIXEL&8=0."""

from __future__ import annotations

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from .numbers import readings

_CONDITION = re.compile(
    r"\s*([^<>=]+?)\s*(?:&\s*(\d{1,15})\s*)?(>=|<=|!=|==?|>|<)\s*(.*?)\s*", re.S
)
_ORDERS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


@dataclass(frozen=True)
class Condition:
    name: str
    bits: int | None  # only these bits of a flag are compared
    relation: str
    value: str

    def __str__(self) -> str:
        return (
            f"{self.name}{'' if self.bits is None else f'&{self.bits}'}{self.relation}{self.value}"
        )

    @property
    def orders(self) -> bool:
        return self.relation in _ORDERS

    @property
    def number(self) -> float:
        point, comma = readings(self.value)
        if np.isnan(point) and np.isnan(comma):
            raise InputError(f"--select '{self}' needs a number, as in {self.name}>=4.")
        return comma if np.isnan(point) else point

    def holds(self, values: Floats, number: float | None = None) -> Mask:
        """Where the numbers meet the condition. A missing one meets none but !=."""
        number = self.number if number is None else number
        if self.bits is not None:
            bits = np.nan_to_num(values).astype(np.int64) & self.bits
            values = np.where(np.isnan(values), np.nan, bits)
        equal: Mask = np.isclose(values, number, rtol=1e-7 * bool(number % 1), atol=0)
        if not self.orders:
            return equal if self.relation == "=" else ~equal
        return np.where(equal, "=" in self.relation, _ORDERS[self.relation](values, number))


def parse_conditions(
    select: Sequence[str], is_name: Callable[[str], object] = bool
) -> list[Condition]:
    """A comma begins a new condition only before a name, for a value may hold commas too."""
    texts: list[str] = []
    for piece in ",".join(select).split(",") if select else ():
        found = _CONDITION.fullmatch(piece)
        if not texts or (found and is_name(found[1]) and _CONDITION.fullmatch(texts[-1])):
            texts.append(piece)
        else:
            texts[-1] += f",{piece}"
    conditions = []
    for text in texts:
        found = _CONDITION.fullmatch(text)
        if not found:
            raise InputError(
                f"--select '{text}' needs a column and a value, as in depth=0.5 or quality>=4."
            )
        name, bits, relation, value = found.groups()
        conditions.append(
            Condition(name, int(bits) if bits else None, relation.replace("==", "="), value)
        )
    return conditions


def all_met(conditions: Iterable[Condition], met: Callable[[Condition], Mask]) -> Any:
    """Several values for one name are alternatives. All other conditions must hold together."""
    alternatives: dict[object, list[Mask]] = defaultdict(list)
    for condition in conditions:
        either = condition.relation == "="
        key = (condition.name.casefold(), condition.bits) if either else condition
        alternatives[key].append(met(condition))
    return np.all([np.any(masks, axis=0) for masks in alternatives.values()], axis=0)
