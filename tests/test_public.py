"""What is public must keep working, so a change to it must be deliberate.

`public.txt` has a line for each name. A release may add lines, and keyword arguments to a line.
"""

import inspect
import re
from pathlib import Path

import jaxde

MODULES = (jaxde, jaxde.analysis, jaxde.functions, jaxde.parts, jaxde.reservoir)
ROOT = Path(__file__).parents[1]


def called_as(function):
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))


def line(module, name):
    value = getattr(module, name)
    called = inspect.isfunction(value) or value is jaxde.Problem
    return f"{module.__name__}.{name}{called_as(value) if called else ''}"


def test_the_public_names_and_arguments_are_those_on_record():
    found = [line(module, name) for module in MODULES for name in module.__all__]
    assert found == (ROOT / "tests/public.txt").read_text(encoding="utf-8").splitlines()


def test_the_api_pages_have_every_public_name_as_plain_markdown():
    pages = ROOT.glob("docs/reference/api/*.md")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", manual.replace("```", "`")))))
    assert {name for module in MODULES for name in module.__all__} <= code
