"""Benchmarks count their compilations, so no kept program is used unless one asks for that."""

import os
import sys

# Only under `python -m benchmarks...`, and not for a test or a child process that imports this.
if sys.argv[:1] == ["-m"]:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
