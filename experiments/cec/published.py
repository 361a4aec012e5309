"""The authors' results, and the test of a sample of errors against each kind of them."""

import csv
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

PUBLISHED_RUNS = 51
_EACH_RUN = {
    "jso": "jso_cec2017_final_errors_51runs.csv",
    "lsrtde": "lsrtde_cec2017_final_errors_25runs.csv",
}


class Sample(NamedTuple):
    """Every run's error."""

    errors: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.errors.mean())

    @property
    def std(self) -> float:
        return float(self.errors.std(ddof=1))

    def p_value(self, errors: np.ndarray) -> float:
        """Mann-Whitney's test, at the six digits that the authors give."""
        ours, theirs = ([float(f"{e:.5e}") for e in side] for side in (errors, self.errors))
        if len({*ours, *theirs}) == 1:
            return 1.0
        return float(stats.mannwhitneyu(ours, theirs).pvalue)


class Summary(NamedTuple):
    """A table's mean and standard deviation, as printed."""

    printed_mean: str
    printed_std: str

    @property
    def mean(self) -> float:
        return float(self.printed_mean)

    @property
    def std(self) -> float:
        return float(self.printed_std)

    def p_value(self, errors: np.ndarray) -> float:
        """Welch's test, against the nearest mean that would have been printed so."""
        mean, std = errors.mean(), errors.std(ddof=1)
        slack = rounding(self.printed_mean)
        nearest = np.clip(mean, self.mean - slack, self.mean + slack)
        if nearest == mean or std == self.std == 0:
            return float(nearest == mean)
        test = stats.ttest_ind_from_stats(
            mean, std, len(errors), nearest, self.std, PUBLISHED_RUNS, equal_var=False
        )
        return float(test.pvalue)


def rounding(printed: str) -> float:
    """Half a unit of the last digit. A printed 0 is exact, since 1e-8 and less count as 0."""
    value = Decimal(printed)
    return 0.5 * 10.0 ** int(value.as_tuple().exponent) if value else 0.0


def _rows(path: Path, **wanted: str) -> dict[int, dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if wanted.items() <= row.items()]
    return {int(row["func"]): row for row in rows}


def authors_results(data: Path, algorithm: str, variables: int) -> dict[int, Sample | Summary]:
    """By function. SHADE and JADE have only 30 variables."""
    folder = data / "published"
    if algorithm in _EACH_RUN:
        return {
            n: Sample(np.array([row[key] for key in row if key.startswith("run")], float))
            for n, row in _rows(folder / _EACH_RUN[algorithm], D=str(variables)).items()
        }
    if algorithm == "lshade":
        rows = _rows(folder / "lshade_cec2014_published.csv", D=str(variables))
    else:
        rows = _rows(folder / "shade_jade_cec2013_D30_published.csv", algorithm=algorithm.upper())
    return {n: Summary(row["mean"], row["std"]) for n, row in rows.items()}
