"""Writes the bundled case `dry-valley`, whose inflow is synthetic.

python -m experiments.valley > jaxde/reservoir/cases/dry-valley.toml
"""

import textwrap

import numpy as np
import pandas as pd

SEED = 0
DAYS = pd.date_range("1990-10-01", "2020-09-30")
TEMPLATE = """\
# A lake that supplies a valley and guards its town, over 30 years of synthetic daily inflow
name = "dry-valley"
note = "The system is invented, and its inflow is synthetic."

[units]
flow = "m3/s"
volume = "MCM"
level = "m"

[period]
start = 1990-10-01
step = "1d"

[objective]
kind = "shortage"

[[control_point]]
name = "town"
max_flow = 600
min_flow = 3
demand = {{ yearly = {{ "01-15" = 20, "04-01" = 32, "07-15" = 62, "10-15" = 28 }} }}

[[reservoir]]
name = "lake"
downstream = "town"
# Upright banks give one surface area, of 20 km², so the case has an exact optimum.
elevation = {{ storage = [0, 1000], level = [200, 250] }}
initial_level = 230
min_level = 203
max_level = 245
max_release = 800
evaporation = {{ yearly = {{ "01-15" = 1, "07-15" = 7 }}, unit = "mm/d" }}
# Winter storms and spring snowmelt, with wet and dry years in runs. The seed is {seed}.
inflow.label = "synthetic"
inflow.values = [
{values}
]
"""


def inflow() -> np.ndarray:
    # Unlike a Generator's, these draws are promised never to change.
    random = np.random.RandomState(SEED)
    wetness = [0.0]
    for shock in random.normal(0, 0.4, 30):
        wetness.append(0.4 * wetness[-1] + shock)
    wet = np.exp(wetness[1:])[(DAYS.year - 1991 + (DAYS.month >= 10)).to_numpy()]
    day = DAYS.day_of_year.to_numpy()
    winter = np.exp(2 * (np.cos(2 * np.pi * (day - 20) / 365) - 1))
    storms = (random.random_sample(len(DAYS)) < 0.12 * winter) * random.gamma(0.9, 420, len(DAYS))
    response = np.arange(1, 41) * np.exp(-np.arange(1, 41) / 1.2) + 0.03 * 0.93 ** np.arange(40)
    runoff = np.convolve(storms * wet, response / response.sum())[: len(DAYS)]
    melt = 55 * wet * np.exp(-(((day - 130) / 35) ** 2))
    return (5 + runoff + melt).round(1)


def text() -> str:
    values = ",".join(f"{value:g}" for value in inflow())
    lines = textwrap.wrap(values.replace(",", ", "), 98)
    return TEMPLATE.format(seed=SEED, values="\n".join(f"  {line}" for line in lines))


if __name__ == "__main__":
    print(text(), end="")
