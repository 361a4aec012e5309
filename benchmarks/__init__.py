"""Benchmarks count their compilations, so no kept program is used unless one asks for that."""

import os

os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
