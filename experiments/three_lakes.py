"""Writes the bundled case `three-lakes`, whose inflows are synthetic.

python -m experiments.three_lakes > jaxde/reservoir/cases/three-lakes.toml
"""

import textwrap

import numpy as np

YEARS = 25
SEED, DRY_SEED, DRY_SHARE = 0, 1, 0.9
# Each river's mean flow in m³/s, January first: snowmelt in the mountains, and winter rain below.
SEASONS = {
    "highland": [22, 22, 32, 70, 160, 175, 90, 45, 32, 30, 28, 24],
    "eastern": [46, 50, 42, 28, 16, 9, 5, 4, 5, 11, 24, 38],
}
TEMPLATE = """\
# Three lakes for power, farms, a city and a delta, over 25 years of synthetic monthly inflow
name = "three-lakes"
note = "The basin is invented, and its inflows are synthetic."

#   highland ───────────► lowland ──► plain ─────► delta
#      └─ canal ─► eastern ───────────┘ ▲ └─ farms ─┘
#                     └─ city ──────────┘

[units]
flow = "m3/s"
volume = "MCM"
level = "m"

[period]
start = 1996-01-01
step = "month"

[objective]
kind = "firm_power"

[[reservoir]]
name = "highland"
downstream = "lowland"
initial_storage = 1700
min_storage = 400
max_storage = 2800
min_final_storage = 1400
max_release = 1200
evaporation.monthly = [10, 15, 35, 60, 95, 125, 145, 125, 80, 45, 20, 10]
evaporation.unit = "mm/month"
hydropower = {{ tailwater = 700, turbine_capacity = 110, capacity = 110 }}
elevation.storage = [0, 400, 1200, 2000, 2800]
elevation.level = [720, 770, 803, 823, 838]
elevation.area = [1, 16, 33, 47, 59]
elevation.area_unit = "km2"
# Snowmelt, with wet and dry years in runs. The seed is {seed}.
inflow.label = "synthetic"
inflow.values = [
{highland}
]

[[reservoir]]
name = "eastern"
downstream = "plain"
initial_storage = 450
min_storage = 80
max_storage = 750
min_final_storage = 300
min_release = 2
max_release = 400
evaporation.monthly = [30, 45, 75, 110, 155, 200, 230, 200, 140, 85, 45, 30]
evaporation.unit = "mm/month"
elevation.storage = [0, 80, 350, 750]
elevation.level = [300, 318, 336, 350]
elevation.area = [1, 9, 22, 35]
elevation.area_unit = "km2"
# Winter rain, which shares the wet and dry years.
inflow.label = "synthetic"
inflow.values = [
{eastern}
]

[[reservoir]]
name = "lowland"
downstream = "plain"
initial_storage = 700
min_storage = 250
max_storage = 1000
min_final_storage = 500
max_release = 1200
evaporation.monthly = [30, 45, 75, 110, 155, 200, 230, 200, 140, 85, 45, 30]
evaporation.unit = "mm/month"
hydropower = [
  {{ tailwater = {{ flow = [0, 100, 1200], level = [250, 251, 255] }}, capacity = 30 }},
  {{ tailwater = 254, efficiency = 0.85, turbine_capacity = 45, share = 0.4 }},
]
elevation.storage = [0, 250, 600, 1000]
elevation.level = [262, 290, 303, 312]
elevation.area = [2, 19, 36, 53]
elevation.area_unit = "km2"

[[control_point]]
name = "plain"
min_flow = 6
downstream = "delta"

[[control_point]]
name = "delta"

# It carries water to the eastern lake, past all the turbines.
[[withdrawal]]
name = "canal"
from = "highland"
to = "eastern"
capacity = 10
decided = true

[[withdrawal]]
name = "city"
from = "eastern"
demand = {{ monthly = [8, 8, 8, 9, 10, 12, 13, 13, 11, 9, 8, 8] }}
to = "plain"
return_share = 0.6

[[withdrawal]]
name = "farms"
from = "plain"
demand = {{ monthly = [0, 0, 0, 25, 60, 100, 120, 110, 60, 15, 0, 0] }}
decided = true
to = "delta"
return_share = 0.15
lag = "1 month"

# The power, in MW, that nine months in ten reach.
[[measure]]
name = "firm_power"
of = "power"
statistic = "p10"
maximize = true

# The mean square of the share of the demand that the farms lack, so deep cuts count most.
[[measure]]
name = "farm_deficit"
of = "shortfall"
at = "farms"
relative = true
exponent = 2
statistic = "mean"
at_most = 0.1

# The same for the delta, whose marshes need a flood in spring.
[[measure]]
name = "delta_deficit"
of = "flow"
at = "delta"
target = {{ monthly = [25, 60, 170, 170, 90, 25, 25, 25, 25, 25, 25, 25] }}
relative = true
exponent = 2
statistic = "mean"

[[measure]]
name = "mean_power"
of = "power"
statistic = "mean"

# The share of months in which the city has all its water.
[[measure]]
name = "city_supply"
of = "shortfall"
at = "city"
statistic = "reliability"
at_least = 0.99

[[scenario]]
name = "record"

# Other years, with the seed {dry_seed}, in a climate that is {drier:.0%} drier.
[[scenario]]
name = "drier"
highland.inflow.label = "synthetic"
highland.inflow.values = [
{dry_highland}
]
eastern.inflow.label = "synthetic"
eastern.inflow.values = [
{dry_eastern}
]
"""


def inflows(seed: int, share: float = 1.0) -> dict[str, np.ndarray]:
    """Each river's flows, with a row for each year and a mean of that `share` of its seasons'."""
    # Unlike a Generator's, these draws are promised never to change.
    random = np.random.RandomState(seed)
    wetness = [0.0]
    for shock in random.normal(0, 0.22, YEARS):
        wetness.append(0.35 * wetness[-1] + shock)
    found = {}
    for name, season in SEASONS.items():
        own = random.normal(0, 0.1, (YEARS, 1)) + random.normal(0, 0.18, (YEARS, 12))
        flows = season * np.exp(np.c_[wetness[1:]] + own)
        found[name] = (flows * share * np.mean(season) / flows.mean()).round(1)
    return found


def text() -> str:
    dry = {f"dry_{name}": flows for name, flows in inflows(DRY_SEED, DRY_SHARE).items()}
    lists = {
        name: textwrap.indent("\n".join(" ".join(f"{q:g}," for q in year) for year in flows), "  ")
        for name, flows in (inflows(SEED) | dry).items()
    }
    return TEMPLATE.format(seed=SEED, dry_seed=DRY_SEED, drier=1 - DRY_SHARE, **lists)


if __name__ == "__main__":
    print(text(), end="")
