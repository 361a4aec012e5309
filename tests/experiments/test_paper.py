import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from experiments.paper.tuned import tune_families


@pytest.mark.unoptimised
@pytest.mark.slow
def test_the_quick_run_makes_every_table_and_figure(tmp_path):
    command = [sys.executable, "-m", "experiments.paper", "--quick", "--out", tmp_path]
    assert b"synthetic" in subprocess.check_output(command, cwd=Path(__file__).parents[2])
    assert {path.stem for path in tmp_path.glob("*.png")} == {"figure3", "figure4", "sweep"}
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    readings, variants = 4, 15
    assert len(tables["table6"]) == readings * 2 * variants
    assert len(tables["table8"]) == len(tables["table9"]) == readings * 5 * variants
    assert (tables["table8"].best >= tables["table8"].optimum).all()
    above_target = tables["table9"].exact_storage - tables["table9"].target
    assert above_target.tolist() == pytest.approx([1.47] * len(above_target), abs=0.01)
    assert tables["claims"].iloc[-1, 1:].tolist() == ["75 of 75"] * readings


@pytest.mark.unoptimised
@pytest.mark.slow
def test_every_family_is_tuned_under_both_crossovers():
    table = tune_families(runs=25, tunings=1, seeds=2, max_evals=500)
    assert list(table.loc["bin"].index) == [("dea", 0), ("edea", 0), ("medea", 0)]
    assert len(table) == 6 and (table.gap > 0).all() and table.cr.between(0, 1).all()
