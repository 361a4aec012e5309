"""What `tune` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxde._text import printable
from jaxde.tuning.entrants import Entrant
from jaxde.tuning.family import Family
from jaxde.tuning.heats import score_entrants
from jaxde.tuning.importance import measure_importance
from jaxde.tuning.space import SettingSpace, settings_text
from jaxde.tuning.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tuning:
    """The winner of the races, and the evidence for it. `tune` describes the attributes."""

    def __init__(
        self,
        family: Family,
        space: SettingSpace,
        best_first: Sequence[Entrant],
        verdict: Verdict,
        runs: int,
        note: str,
    ) -> None:
        self.algorithm, self.settings = best_first[0].algorithm, dict(best_first[0].settings)
        self.held_out, self.improved, self.finding = verdict
        self.runs = runs
        self._family, self._space, self._entrants, self._note = family, space, best_first, note

    @cached_property
    def _figures(self) -> pd.DataFrame:
        entrants = self._entrants
        return pd.DataFrame(
            {
                "race": [one.first_race for one in entrants],
                "runs": [len(one.runs) for one in entrants],
                "score": score_entrants(entrants),
            }
        )

    @cached_property
    def trials(self) -> pd.DataFrame:
        settings = pd.DataFrame([one.settings for one in self._entrants])
        figures = self._figures.rename(columns={name: f"{name}_of_trial" for name in settings})
        table = pd.concat([settings, figures], axis=1).rename_axis("trial")
        if self._note:
            table.attrs["note"] = self._note
        return table

    @cached_property
    def importance(self) -> pd.Series:
        scores, runs = (self._figures[name].to_numpy() for name in ("score", "runs"))
        shares = measure_importance(self._space, self._points, scores, runs)
        return pd.Series(shares, name="importance").sort_values(ascending=False, kind="stable")

    @property
    def _points(self) -> np.ndarray:
        return np.array([one.point for one in self._entrants])

    def plot(self) -> "Figure":
        """Draw which settings matter, and each trial's score against each setting."""
        from jaxde.tuning.settings_plot import plot_settings

        shown = self._points, self._figures, self.importance, self._family.defaults
        return plot_settings(self._space, *shown, [self.finding, self._note])

    def __repr__(self) -> str:
        head = (
            f"Tuning of {self._family.name} in {self.runs:,} runs: {settings_text(self.settings)}"
        )
        return "\n".join(map(printable, filter(None, [head, self._note, self.finding])))
