"""Turn covariates into slopes, trends and contrasts that estimate what their labels say.

A term is reported only if the data can tell it from the other covariates. So the levels of a
category fall into classes within which they can be compared, such as the areas of one region, and
each class has its own reference level. A covariate that leaves no such term, such as the region,
is estimated without holding fixed those that determine it.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from covregrf._beyond.effects.aliasing import ALIASED, independent, null_space
from covregrf._beyond.effects.design import check_size, numbers
from covregrf._beyond.effects.projection import Layout, presence
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.notices import DataWarning, warn

_COMMON = 0.25  # of the commonest level's rows: enough for a reference level


class Term(NamedTuple):
    """A slope, or the contrast of a level with a reference level."""

    covariate: int
    label: Hashable
    reference: Hashable  # None for a slope
    target: np.ndarray  # its combination of the coefficients of the covariate's columns
    step: float | None = None  # of a slope: a round change in the covariate


Plan = list[tuple[Layout, list[Term]]]
"""Regressions, each with the terms that are its targets."""


class _Covariate:
    """The columns of one covariate: its values or each of its levels, then a mark where missing."""

    def __init__(self, data: TrainingData, position: int, as_number: bool) -> None:
        self.position, self.name = position, data.covariates[position]
        labels = data.categories[position]
        x = numbers(data, position) if as_number else data.x[:, position]
        missing, counts = np.isnan(x), presence(data.sampling, len(x))
        values = np.unique(x[~missing])
        self.constant, self._slope, self._levels = len(values) < 2, None, []
        self.columns = np.empty((len(x), 0))
        if not self.constant and (as_number or labels is None):
            counts = counts * ~missing
            centred = np.nan_to_num(x - np.average(np.nan_to_num(x), weights=counts))
            unit = np.abs(centred).max()
            self.columns = centred[:, None] / unit
            spread = unit * np.sqrt(np.average(self.columns[:, 0] ** 2, weights=counts))
            step = np.ptp(values) if len(values) == 2 else 10 ** np.round(np.log10(spread))
            target = np.r_[1 / unit, [0.0] * int(missing.any())]
            step = float(step if labels is None else max(step, 1))
            self._slope = Term(position, self.name, None, target, step)
        elif not self.constant and labels is not None:
            self.columns = 1.0 * (x[:, None] == values)
            self._levels = [labels[int(code)] for code in values]
        self._counts = counts @ self.columns
        if missing.any():
            self.columns = np.column_stack([self.columns, missing])

    def labels(self) -> list[Hashable]:
        """Name the slope, or every level."""
        return [self.name] if self._slope else [f"{self.name}[{each}]" for each in self._levels]

    def terms(self, null: np.ndarray) -> list[Term]:
        """List the terms that can be estimated, given these columns' lines of the null space."""
        if self._slope:
            return [self._slope] * bool(np.linalg.norm(null[0]) < ALIASED)
        found, unit, lines = [], np.eye(len(null)), null[: len(self._levels)]
        for level, label in enumerate(self.labels()):
            counts = self._counts * (np.linalg.norm(lines - lines[level], axis=1) < ALIASED)
            first = int(np.argmax(counts >= _COMMON * counts.max()))
            if first != level:
                target = unit[level] - unit[first]
                found.append(Term(self.position, label, self._levels[first], target))
        return found


class _Design:
    """All the covariates' columns after an intercept, and what any subset of them can estimate."""

    def __init__(self, covariates: list[_Covariate], n: int) -> None:
        self._columns = np.hstack([np.ones((n, 1)), *(each.columns for each in covariates)])
        self._owners = np.array([-1, *(c.position for c in covariates for _ in c.columns.T)])
        self._triangle = np.asarray(np.linalg.qr(self._columns, "r"))  # as collinear, and small
        adding = self._owners[independent(self._triangle)]
        self.covariates = [each for each in covariates if each.position in adding]
        self._nulls: dict[bytes, np.ndarray] = {}

    def _marks(self, held: list[_Covariate]) -> np.ndarray:
        return np.isin(self._owners, [-1, *(each.position for each in held)])

    def _terms(self, covariate: _Covariate, held: list[_Covariate]) -> list[Term]:
        marks = self._marks([covariate, *held])
        if (key := marks.tobytes()) not in self._nulls:
            self._nulls[key] = null_space(self._triangle[:, marks])
        return covariate.terms(self._nulls[key][self._owners[marks] == covariate.position])

    def held(self, covariate: _Covariate) -> list[_Covariate]:
        """Choose the covariates to hold fixed: all, or else each that leaves it a term."""
        if self._terms(covariate, self.covariates):
            return self.covariates
        held: list[_Covariate] = []
        for other in self.covariates:
            held += [other] * bool(self._terms(covariate, [*held, other]))
        return held

    def plan(self, wanted: list[_Covariate]) -> Plan:
        """Set out the fewest regressions that give these covariates' terms."""
        shared: dict[tuple[_Covariate, ...], list[Term]] = {}
        for covariate in wanted:
            held = self.held(covariate)
            shared.setdefault(tuple(held), []).extend(self._terms(covariate, held))
        plan = []
        for together, terms in shared.items():
            marks = self._marks(list(together))
            targets = np.zeros((marks.sum(), len(terms)))
            for target, term in zip(targets.T, terms, strict=True):
                target[self._owners[marks] == term.covariate] = term.target
            kept = independent(self._triangle[:, marks])
            plan.append((Layout(self._columns[:, marks][:, kept], targets[kept]), terms))
        return plan


def linear_terms(data: TrainingData, positions: list[int]) -> Plan:
    """Give a number a slope, a category contrasts, and an ordered one a trend as well.

    Rows that lack a covariate get an intercept of their own, which is not reported.
    """
    n, sizes = len(data), {j: len(data.categories[j] or ()) for j in positions}
    check_size(n, 1 + sum(size + 2 for size in sizes.values()), "Name fewer covariates.")
    graded = [j for j in positions if data.ordered[j] and sizes[j] > 2]
    crowded = 2 * (1 + sum(max(size - 1, 1) for size in sizes.values())) > n
    covariates = [_Covariate(data, j, crowded and j in graded) for j in positions]
    design = _Design(covariates, n)
    wanted = [each for each in design.covariates if not each.constant]
    if not wanted:
        chosen = listed(data.named(positions))
        raise ValueError(f"There is no effect to estimate: none of {chosen} varies on its own.")
    plan = design.plan(wanted)
    _warn_of_changes(covariates, design, [term for _, terms in plan for term in terms])
    if graded and crowded:
        names = data.named(graded)
        text = f"{n} rows are too few to compare the levels of {listed(names)}, so the table has "
        warn(DataWarning(f"{text}only the trend across them.", "trend only", names))
    elif graded:
        design = _Design([_Covariate(data, j, j in graded) for j in positions], n)
        trends = [c for c in design.covariates if c.position in graded and not c.constant]
        plan = design.plan(trends) + plan
    return plan


def _warn_of_changes(covariates: list[_Covariate], design: _Design, terms: list[Term]) -> None:
    """Say which terms are left out, and which do not hold every other covariate fixed."""
    if constant := [each.name for each in covariates if each.constant]:
        text = f"Left out {listed(constant)}: a constant covariate has no effect to estimate."
        warn(DataWarning(text, "constant covariates", constant))
    varying = [each for each in covariates if not each.constant]
    if repeats := [each.name for each in varying if each not in design.covariates]:
        text = (
            f"Left out {listed(repeats)}: collinear with earlier terms, whose estimates include "
            "that effect. Choose among them with covariates=[...]."
        )
        warn(DataWarning(text, "collinear terms", repeats))
    for covariate in (each for each in varying if each in design.covariates):
        name, own = covariate.name, [term for term in terms if term.covariate == covariate.position]
        held = design.held(covariate)
        if free := [each.name for each in design.covariates if each not in held]:
            text = (
                f"{listed([name])} is collinear with {listed(free)}, so its estimates do not hold "
                "that fixed, and include its effect."
            )
            warn(DataWarning(text, "not held fixed", [name, *free]))
        named = {label for term in own for label in (term.label, f"{name}[{term.reference}]")}
        if alone := [label for label in covariate.labels() if label not in named]:
            text = (
                f"Left out {listed(alone)}: collinear with other covariates, so that no other "
                "level can be compared while they are held fixed. Use subgroup_table."
            )
            warn(DataWarning(text, "collinear terms", alone))
