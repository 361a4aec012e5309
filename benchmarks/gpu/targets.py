"""GPUs that XLA can compile for without having one. The figures are NVIDIA's published ones."""

from functools import cache
from typing import NamedTuple

import jax
from jax.experimental import topologies


class Target(NamedTuple):
    name: str
    capability: tuple[int, int]
    cores: int
    gigahertz: float
    threads_per_core: int
    shared_bytes: int
    shared_bytes_of_block: int
    cache_bytes: int
    memory_bytes: int
    bytes_a_second: int


T4 = Target("T4", (7, 5), 40, 1.59, 1024, 65536, 65536, 2**22, 15_800_000_000, 320 * 10**9)
A100 = Target("A100", (8, 0), 108, 1.41, 2048, 167936, 166912, 40 * 2**20, 42 * 10**9, 1555 * 10**9)

_DESCRIPTION = """
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: {0.shared_bytes} shared_memory_per_block_optin: {0.shared_bytes_of_block}
  threads_per_core_limit: {0.threads_per_core} core_count: {0.cores} fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: {0.bytes_a_second} l2_cache_size: {0.cache_bytes} clock_rate_ghz: {0.gigahertz}
  device_memory_size: {0.memory_bytes} registers_per_core_limit: 65536
  registers_per_block_limit: 65536 {driver}
  cuda_compute_capability {{ major: {0.capability[0]} minor: {0.capability[1]} }}
}}
platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 7 }} device_description_str: "{0.name}"
runtime_version {{ major: 12 minor: 8 }}
"""


@cache
def _sharding(target: Target):
    driver = 'driver_version: "12.8.0"' if jax.__version_info__ >= (0, 10) else ""
    described = {"target_config": _DESCRIPTION.format(target, driver=driver), "topology": "1x1x1"}
    (device,) = topologies.get_topology_desc(target.name, "cuda", **described).devices
    return jax.sharding.SingleDeviceSharding(device)


def placed(arrays, target: Target):
    """The shapes of `arrays`, as they would be on that GPU."""
    return jax.tree.map(
        lambda like: jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=_sharding(target)),
        arrays,
    )
