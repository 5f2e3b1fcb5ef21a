"""Work out what a fit, its test and its effects show. The templates put that into words."""

from functools import cached_property

import numpy as np
import pandas as pd

from covregrf._analyze import columns, findings, profiles
from covregrf._analyze.effects import not_ruled_out, scaled_effects, unmasked
from covregrf._analyze.findings import Finding
from covregrf._analyze.profiles import ALPHA, Profile
from covregrf._analyze.table import Table, ledger
from covregrf._beyond.conditional.screen import covariate_pvalues
from covregrf._beyond.effects.tables import holm
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._estimators.access import training_data

DRAWS = 1999
_MOST_SEARCHED = 12  # covariates, the clearest first
_MOST_STATED = 3
_PANELS = 6  # or more, so that every covariate in the answer has one


class Evidence:
    """The grounds of a report, given the global test's p-value.

    ``tests`` holds each covariate's adjusted p-values given the others, the smallest first.
    ``named`` maps each covariate that is shown to matter to a p-value, and to the names that this
    is about: its own, and those from which it cannot be told apart.
    """

    def __init__(
        self, table: Table, model: LikelihoodForest, pvalue: float, effects: pd.DataFrame
    ) -> None:
        self.table, self.model, self.pvalue, self.ledger = table, model, pvalue, ledger(table)
        self.responses = [name for name in table.Y if name not in self.ledger.determined]
        self.changes = bool(self.responses) and pvalue < ALPHA
        effects = self._of_responses(scaled_effects(effects, table.X))
        self.tests = self._covariate_tests(effects)
        alone = self.tests["quoted"][self.changes & (self.tests["quoted"] < ALPHA)]
        self.named = {name: (p, [name]) for name, p in alone.items()}
        if self.changes:
            effects = self._of_responses(unmasked(model, effects, table.X, list(self.named)))
        self.effects = effects.assign(clear=effects["clear"] & self.changes)
        for row in self.effects.query("clear").sort_values("adjusted").itertuples():
            if self.named.keys().isdisjoint(together := [row.covariate, *row.free]):
                self.named[row.covariate] = row.adjusted, together
        X, names = table.X[self.tests.index], list(self.named)[:_MOST_SEARCHED]
        self.found = findings.rank_findings(model, self.effects, X, names) if names else []
        self.clear = [finding for finding in self.found if finding.size]
        self.told = (self.clear or [each for each in self.found if each.stated])[:_MOST_STATED]
        self.limits, self.quantities = not_ruled_out(effects), findings.quantities(effects)

    def _of_responses(self, effects: pd.DataFrame) -> pd.DataFrame:
        return effects[effects[["response_1", "response_2"]].isin(self.responses).all(axis=1)]

    def _covariate_tests(self, effects: pd.DataFrame) -> pd.DataFrame:
        names = self.table.X.columns
        tests = pd.DataFrame({"adjusted": self.pvalue if len(names) == 1 else np.nan}, names)
        if self.changes and len(names) > 1 and not self.ledger.determined:
            # Holm's method multiplies the smallest p-value by p, so needs p times the resolution.
            pvalues = covariate_pvalues(self.model, max(DRAWS, 50 * len(tests)))
            tests["adjusted"] = holm(pvalues.to_numpy())
        held = effects[~effects["rare"] & (effects["free"].map(len) == 0)]
        least = held.groupby("covariate")[["adjusted", "pvalue"]].min()
        tests = tests.assign(clearest=least["adjusted"], raw=least["pvalue"])
        tests["least"] = tests[["adjusted", "clearest"]].min(axis=1)
        tests["quoted"] = tests["adjusted"].where(tests["adjusted"] < ALPHA, tests["least"])
        return tests.sort_values(["least", "raw"])

    @property
    def drawn(self) -> list[Finding]:
        """The findings that are stated, the first of each covariate, and more if there is room."""
        keys = pd.Series([finding.profile.covariates for finding in self.found], dtype=object)
        needed = ~keys.duplicated() | (keys.index < _MOST_STATED)
        shown = needed | ((~needed).cumsum() <= _PANELS - needed.sum())
        return [self.found[place] for place in keys.index[shown]]

    @cached_property
    def timeline(self) -> Profile | None:
        """Every quantity against the time of a series or panel, also if that is no covariate."""
        if (data := training_data(self.model)).sampling.time is None:
            return None
        if (time := self.table.sampling.get("time")) is None or time.dtype.kind not in "Mfiu":
            time = pd.Series(data.spread(data.sampling.time) + 1, self.table.X.index)
        name = columns.covariate_name(time) if time.name else "the place in time"
        frame = columns.as_covariate(time).to_frame(name)
        return profiles.profile(self.model, frame, self.quantities)

    @property
    def drift(self) -> Finding | None:
        """The largest clear movement over time."""
        found = findings.clear_findings(self.timeline, None, 1) if self.timeline else []
        return max(found, key=lambda finding: finding.size, default=None)
