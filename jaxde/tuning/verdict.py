"""Whether the tuned settings beat the defaults, on runs that the tuning never saw."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxde._text import counted
from jaxde.analysis.comparison import Comparison, compare
from jaxde.analysis.significance import wilcoxon
from jaxde.analysis.wording import percent
from jaxde.tuning.heats import rank_keys, sort_keys_of

TUNED, DEFAULTS = "tuned", "defaults"
_ALPHA = 0.05
# With fewer than six seeds or problems, even a clean sweep could be luck.
_FEWEST_UNITS = 8
_SHARE, _MOST_SEEDS = 0.1, 100


class Verdict(NamedTuple):
    comparison: Comparison | None
    improved: bool
    finding: str


def count_seeds(runs: int, problems: int) -> int:
    """The seeds of the last comparison, out of all the `runs`."""
    fewest = _FEWEST_UNITS if problems < _FEWEST_UNITS else 2
    return max(fewest, min(int(_SHARE * runs) // (2 * problems), _MOST_SEEDS))


def judge(runs: xr.Dataset, unseen: int, is_default: bool) -> Verdict:
    """`runs` has the tuned algorithm and then the defaults. Of its problems, `unseen` are new."""
    comparison = compare(runs)
    places = np.array([rank_keys(keys) for keys in sort_keys_of(runs)])
    # Its mean over a problem's seeds is A12 − 0.5.
    lead = places[:, 1] - places[:, 0]
    problems, seeds = lead.shape
    # Like problems share a seed's luck, so a seed counts once, or else a problem does.
    units = lead.mean(axis=int(problems > seeds)).round(12)
    p, share = float(wilcoxon(units[None])[0]), 0.5 + float(lead.mean())
    improved = p <= _ALPHA and share > 0.5

    where = f"On {counted(seeds, 'fresh seed')}"
    if unseen == problems:
        where += f" of {counted(problems, 'problem')} that the tuning never saw"
    elif problems > 1:
        where += f" of {problems:,} problems" + f", {unseen:,} of them new" * bool(unseen)
    beats = f"{where}, the tuned settings beat the defaults in {percent(share)} of pairs of runs"
    if improved:
        finding = f"Tuning helped. {beats}, which is beyond chance (p = {p:.2g})."
        finding += _count_losses(comparison)
    elif is_default:
        finding = "Tuning gained nothing: the defaults won the races."
    elif not lead.any():
        finding = f"Tuning gained nothing. {where}, the tuned settings tie with the defaults."
    elif p <= _ALPHA:
        finding = f"Tuning gained nothing. {beats}, so they are worse. Keep the defaults."
    else:
        finding = f"Tuning gained nothing. {beats}, which could be luck (p = {p:.2g})."
    feasible = comparison.summary["feasible_rate"].xs(TUNED, level="algorithm")
    if (failed := 1 - float(feasible.mean())) > 0:
        finding += f" Of the tuned runs, {percent(failed)} found no feasible point."
    return Verdict(comparison, improved, finding)


def _count_losses(comparison: Comparison) -> str:
    losses = int(comparison.ranks.loc[TUNED, "losses"])
    return f" But they end worse beyond chance on {counted(losses, 'problem')}." * bool(losses)
