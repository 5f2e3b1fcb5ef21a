"""Turn covariates into slopes, trends and contrasts that estimate what their labels say.

A term is reported only if the data can tell it from the other covariates. So the levels of a
category fall into classes within which they can be compared, such as the areas of one region, and
each class has its own reference level. A covariate that leaves no such term, such as the region,
is estimated without holding fixed those that determine it.
"""

from collections.abc import Container, Hashable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from covregrf._beyond.confounders import (
    SMOOTHED,
    MissingControls,
    control_curves,
    log_covariances,
    ranked_controls,
)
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


class Regression(NamedTuple):
    """A regression on the marked rows, and the terms that are its targets."""

    rows: np.ndarray
    layout: Layout
    lines: Layout  # the same without the curves
    terms: list[Term]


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
    """An intercept and the covariates' columns in some rows, and what subsets of them estimate."""

    def __init__(self, covariates: list[_Covariate], rows: np.ndarray) -> None:
        self.rows, self._covariates = rows, covariates
        self._owners = np.array([-1, *(c.position for c in covariates for _ in c.columns.T)])
        self._triangle = np.asarray(np.linalg.qr(self._columns(covariates), "r"))  # as collinear
        self._nulls: dict[bytes, np.ndarray] = {}

    def _columns(self, held: Iterable[_Covariate]) -> np.ndarray:
        return np.hstack([np.ones((len(self.rows), 1)), *(c.columns for c in held)])[self.rows]

    def _marks(self, held: Iterable[_Covariate]) -> np.ndarray:
        return np.isin(self._owners, [-1, *(each.position for each in held)])

    def distinct(self) -> list[_Covariate]:
        """List the covariates that earlier ones do not determine."""
        adding = self._owners[independent(self._triangle)]
        return [each for each in self._covariates if each.position in adding]

    def terms(self, covariate: _Covariate, held: list[_Covariate]) -> list[Term]:
        """List the covariate's terms that can be estimated with these covariates held fixed."""
        marks = self._marks([covariate, *held])
        if (key := marks.tobytes()) not in self._nulls:
            self._nulls[key] = null_space(self._triangle[:, marks])
        return covariate.terms(self._nulls[key][self._owners[marks] == covariate.position])

    def held(self, covariate: _Covariate, others: list[_Covariate]) -> list[_Covariate]:
        """Choose the covariates to hold fixed: all, or else each that leaves it a term."""
        if self.terms(covariate, others):
            return others
        held: list[_Covariate] = []
        for other in others:
            held += [other] * bool(self.terms(covariate, [*held, other]))
        return held

    def regression(
        self, held: list[_Covariate], curves: np.ndarray, terms: list[Term]
    ) -> Regression:
        """Put the curves after the covariates' columns, and drop each column that repeats others.

        A covariate that is itself a curve of another, as "adult" is of age, so keeps its terms.
        """
        owners = self._owners[self._marks(held)]
        room = max(len(curves) // 2 - len(owners), 0)
        columns = np.hstack([self._columns(held), curves[:, :room]])
        targets = np.zeros((columns.shape[1], len(terms)))
        for target, term in zip(targets.T, terms, strict=True):
            target[np.flatnonzero(owners == term.covariate)] = term.target
        kept = independent(np.asarray(np.linalg.qr(columns, "r")))
        lines = [place for place in kept if place < len(owners)]
        layouts = (Layout(columns[:, places], targets[places]) for places in (kept, lines))
        return Regression(self.rows, next(layouts), next(layouts), terms)


def regressions(data: TrainingData, covariances: np.ndarray) -> Iterator[Regression]:
    """Give a number a slope, a category contrasts, and an ordered one a trend as well.

    Each covariate is adjusted for lines in all the others and `control_curves` in some, in the
    rows that `MissingControls` leaves it. There, rows that lack a covariate get an intercept of
    their own, which is not reported. ``covariances`` are the rows' out-of-bag estimates.
    """
    n, sizes = len(data), [len(levels or ()) for levels in data.categories]
    check_size(n, 1 + sum(size + 2 for size in sizes), "Name fewer covariates.")
    graded = [j for j, size in enumerate(sizes) if data.ordered[j] and size > 2]
    crowded = 2 * (1 + sum(max(size - 1, 1) for size in sizes)) > n
    missing, logs = MissingControls(data), log_covariances(covariances)
    ranked = list(ranked_controls(data, logs, SMOOTHED))

    def plan(as_numbers: list[int], wanted: Container[int], warns: bool) -> Iterator[Regression]:
        """Yield the fewest regressions that give these covariates' terms."""
        covariates = [_Covariate(data, j, j in as_numbers) for j in range(len(sizes))]
        design = _Design(covariates, np.ones(n, dtype=bool))
        designs, distinct = {design.rows.tobytes(): design}, design.distinct()
        if warns:
            _check_covariates(covariates, distinct)
        shared: dict[Hashable, tuple[_Design, list[_Covariate], np.ndarray, list[Term]]] = {}
        for covariate in (c for c in distinct if c.position in wanted and not c.constant):
            rows = missing.rows([covariate.position], own=True)
            if rows.tobytes() not in designs:
                designs[rows.tobytes()] = _Design(covariates, rows)
            design = designs[rows.tobytes()]
            held = design.held(covariate, distinct)
            terms, places = design.terms(covariate, held), {each.position for each in held}
            if warns:
                _warn_of_changes(covariate, terms, [c.name for c in distinct if c not in held])
            if terms:
                controls = [k for k in ranked[covariate.position] if k in places]
                curves = control_curves(data.with_rows(rows), controls, covariate.columns[rows])
                key = design, tuple(held), curves.tobytes()
                shared.setdefault(key, (design, held, curves, []))[3].extend(terms)
        return (_Design.regression(*each) for each in shared.values())

    main = plan(graded * crowded, range(len(sizes)), warns=True)
    if graded and crowded:
        names = data.named(graded)
        text = f"{n} rows are too few to compare the levels of {listed(names)}, so the table has "
        warn(DataWarning(f"{text}only the trend across them.", "trend only", names))
    elif graded:
        main = chain(plan(graded, graded, warns=False), main)
    missing.warn()
    return main


def _check_covariates(covariates: list[_Covariate], distinct: list[_Covariate]) -> None:
    """Name the covariates that have no effect of their own, and refuse a table of only those."""
    if all(each.constant for each in distinct):
        chosen = listed(each.name for each in covariates)
        raise ValueError(f"There is no effect to estimate: none of {chosen} varies on its own.")
    if constant := [each.name for each in covariates if each.constant]:
        text = f"Left out {listed(constant)}: a constant covariate has no effect to estimate."
        warn(DataWarning(text, "constant covariates", constant))
    if repeats := [each.name for each in covariates if not each.constant and each not in distinct]:
        text = (
            f"Left out {listed(repeats)}: collinear with earlier terms, whose estimates include "
            "that effect. Choose among them with covariates=[...]."
        )
        warn(DataWarning(text, "collinear terms", repeats))


def _warn_of_changes(covariate: _Covariate, terms: list[Term], free: list[Hashable]) -> None:
    """Say which other covariates are not held fixed, and which of its own terms are left out."""
    name = covariate.name
    if terms and free:
        text = (
            f"{listed([name])} is collinear with {listed(free)}, so its estimates do not hold "
            "that fixed, and include its effect."
        )
        warn(DataWarning(text, "not held fixed", [name, *free]))
    named = {label for term in terms for label in (term.label, f"{name}[{term.reference}]")}
    if alone := [label for label in covariate.labels() if label not in named]:
        text = (
            f"Left out {listed(alone)}: collinear with other covariates, so that no other "
            "level can be compared while they are held fixed. Use subgroup_table."
        )
        warn(DataWarning(text, "collinear terms", alone))
