"""Writes the bundled case `storm-forecasts`, whose inflows and forecasts are synthetic.

python -m experiments.storm_forecasts > jaxde/reservoir/cases/storm-forecasts.toml
"""

import textwrap

from cases import storms

# Few members and a short horizon keep the file small.
MEMBERS, HORIZON = 18, 7
# These were picked from the first ten seeds by their storms alone, before any method ran on them.
FLOOD = 1
OTHERS = {
    "surprise": (7, "Until a day or two before it, the forecasts show a fraction of this storm."),
    "near miss": (8, "A large storm is forecast, and half of it comes."),
    "false alarm": (3, "A storm is forecast, and none comes."),
}
HEAD = """\
# A lake before a storm, with a synthetic ensemble forecast each day, for advise and replay
name = "storm-forecasts"
note = "The lake is invented, and its inflows and forecasts are synthetic."

[units]
flow = "m3/s"
volume = "MCM"

[period]
start = {start:%Y-%m-%dT%H:%M:%S}
step = "6h"

[objective]
kind = "peak"

[[reservoir]]
name = "lake"
{limits}
# What really comes: a flood, which the forecasts see three or four days ahead. The seed is {seed}.
"""
FORECASTS = """
# Each issue has a row for each of {members} members: the mean inflow in each step of {days} days.
[{table}.forecast.values]
"""


def _series_text(seed: int, table: str) -> str:
    drawn = storms.event(seed, members=MEMBERS, horizon=HORIZON)
    lake = storms.series_of(drawn, storms.LAKE)["lake"]
    inflow = ", ".join(f"{value:g}" for value in lake["inflow"]["values"])
    lines = ['inflow.label = "synthetic"', "inflow.values = ["]
    lines += [*(f"  {line}" for line in textwrap.wrap(inflow, 98)), "]"]
    lines.append('forecast.label = "synthetic"')
    lines += FORECASTS.format(members=MEMBERS, days=HORIZON, table=table).splitlines()
    for issued, members in lake["forecast"]["values"].items():
        rows = (",".join(f"{value:g}" for value in member) for member in members)
        lines += [f'"{issued}" = [', *(f"[{row}]," for row in rows), "]"]
    return "\n".join(lines) + "\n"


def text() -> str:
    limits = "\n".join(f"{key} = {value}" for key, value in storms.dam(storms.LAKE["lake"]).items())
    parts = [
        HEAD.format(start=storms.START, limits=limits, seed=FLOOD),
        _series_text(FLOOD, "reservoir"),
        '\n[[scenario]]\nname = "flood"\n',
    ]
    for name, (seed, story) in OTHERS.items():
        parts.append(f'\n# {story} The seed is {seed}.\n[[scenario]]\nname = "{name}"\n')
        parts += ["\n[scenario.lake]\n", _series_text(seed, "scenario.lake")]
    return "".join(parts)


if __name__ == "__main__":
    print(text(), end="")
