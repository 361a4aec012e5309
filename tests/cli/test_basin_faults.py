"""A fault in a withdrawal or a measure ends a command with status 2 and one message."""

import pytest

CASE = """
units = { flow = "m3/s", volume = "MCM" }
period = { step = "1d" }
reservoir = [{ name = "dam", inflow = [5], initial_storage = 1, max_storage = 9, max_release = 9 }]
"""


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('withdrawal = [{ name = "pump", from = "dam", to = "dam", demand = 1 }]', "form a cycle"),
        ('withdrawal = [{ name = "pump", from = "dan", demand = 1 }]', "Did you mean 'dam'"),
        ('measure = [{ name = "mw", of = "power", statistic = "p5" }]', "with hydropower"),
    ],
)
def test_a_faulty_basin_is_refused(jaxde, folder, line, words):
    (folder / "basin.toml").write_text(CASE + line)
    status, out, err = jaxde("solve", "basin.toml")
    assert (status, out) == (2, "")
    assert err.count("basin.toml: ") == 1 and words in " ".join(err.split())
