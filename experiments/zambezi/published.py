"""What was published of the Zambezi: its objectives' scale, its fronts and its policies."""

from pathlib import Path

import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd

from jaxde.reservoir import Rule

CASE = Path(__file__).with_name("zambezi.toml")
DATA = Path(__file__).resolve().parents[3] / "shared/data/basins/zambezi"
OBJECTIVES = ["hydropower", "environment", "irrigation"]
# In the order of a policy's inputs and outputs.
LAKES = ["itt", "kgu", "ka", "cb", "kgl"]
_BEST = np.array([10.982175455724382, 279.99249597565074, 0.21047396426630507])
_WORST = np.array([21.398151176561562, 5039841.562865894, 3.3123489680800824])
_MOST_INFLOW, _BASES, _INPUTS = 11213.579, 11, 7


def hypervolume(values: np.ndarray) -> float:
    """The hypervolume on the published scale, with its reference of 1.1."""
    return moocore.hypervolume((np.asarray(values) - _BEST) / (_WORST - _BEST), ref=[1.1] * 3)


def read_fronts() -> list[np.ndarray]:
    table = pd.read_csv(DATA / "published_fronts_by_seed.csv")
    return [front.iloc[:, :3].to_numpy() for _, front in table.groupby("seed")]


def read_policies() -> tuple[np.ndarray, np.ndarray]:
    """Read each policy's 230 numbers, and its three objectives."""
    table = pd.read_csv(DATA / "published_policies.csv")
    return table.filter(regex=r"^v\d+$").to_numpy(), table[
        [o.title() for o in OBJECTIVES]
    ].to_numpy()


def make_rule() -> Rule:
    """Make the published form of policy, whose one parameter `v` is its 230 numbers."""
    lakes = pd.read_csv(DATA / "reservoirs.csv", index_col=0).loc[LAKES]
    low, high = (lakes[f"input_{end}_m3"].to_numpy() / 1e6 for end in ("low", "high"))
    widest = lakes["output_high_m3s"].to_numpy()
    districts = pd.read_csv(DATA / "districts.csv").to_numpy().tolist()

    def policy(p, now):
        hedges, offsets, blocks = jnp.split(p["v"], [16, 21])
        blocks = blocks.reshape(_BASES, -1)
        centres, radii = blocks[:, 0 : 2 * _INPUTS : 2], blocks[:, 1 : 2 * _INPUTS : 2]
        fills = (jnp.stack([now.storage[lake] for lake in LAKES]) - low) / (high - low)
        month = jnp.round(now.day / (365 / 12))
        z = jnp.append(fills, jnp.stack([month / 11, sum(now.last_inflow.values()) / _MOST_INFLOW]))
        heights = jnp.exp(-((z - centres) ** 2 / jnp.maximum(radii**2, 1e-6)).sum(axis=1))
        releases = widest * jnp.clip(offsets + heights @ blocks[:, 2 * _INPUTS :], 0, 1)

        def hedge(name, most, share, exponent):
            threshold, demand = 1e-6 + share * (most - 1e-6), now.demand[name]

            def wanted(river):
                hedged = jnp.where(
                    river <= threshold, demand * (river / threshold) ** exponent, demand
                )
                return jnp.where(jnp.isnan(hedged), river, hedged)

            return wanted

        pairs = zip(districts, hedges.reshape(-1, 2), strict=True)
        takes = {f"district {d}": hedge(f"district {d}", most, *pair) for (d, most), pair in pairs}
        return dict(zip(LAKES, releases, strict=True)) | takes

    return Rule(policy, {"v": (-np.ones(230), np.ones(230))}, joint=True)
