"""Durations written with a bare m, which is a minute but may have been meant as a month."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from jaxde.datafiles.errors import quote

DURATION_KEYS = ("step", "run_out", "lag", "k", "fill_gaps")


def warn_of_minutes(keys: Mapping[str, Any], place: str = "", depth: int = 3) -> Iterator[str]:
    """Warn of each bare m, down to those in a series of a node of a scenario."""
    for key, given in keys.items() if depth >= 0 else ():
        if isinstance(given, Mapping) and key != "where":
            yield from warn_of_minutes(given, f"{place}{key}: ", depth - 1)
        elif isinstance(given, list | tuple) and given and isinstance(given[0], Mapping):
            for table in (one for one in given if isinstance(one, Mapping)):
                title = f"{place}{key} {quote(table.get('name'))}: "
                yield from warn_of_minutes(table, title, depth - 1)
        elif key in DURATION_KEYS and (count := re.fullmatch(r" *([\d.]+) *m *", str(given))):
            yield (
                f'{place}{key} = "{given}" is read as minutes, not as months. '
                f'Write "{count[1]}min" if that is meant, and otherwise "{count[1]} months"'
            )
