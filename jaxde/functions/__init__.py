"""Test functions of one point, and the BBOB suite."""

from typing import TYPE_CHECKING

from jaxde._lazy import lazy_exports

if TYPE_CHECKING:
    from jaxde.functions.formulas import ackley as ackley
    from jaxde.functions.formulas import ellipsoid as ellipsoid
    from jaxde.functions.formulas import griewank as griewank
    from jaxde.functions.formulas import levy as levy
    from jaxde.functions.formulas import rastrigin as rastrigin
    from jaxde.functions.formulas import rosenbrock as rosenbrock
    from jaxde.functions.formulas import schwefel as schwefel
    from jaxde.functions.formulas import sphere as sphere
    from jaxde.functions.formulas import zakharov as zakharov
    from jaxde.functions.suite import bbob as bbob

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "formulas": [
            "ackley",
            "ellipsoid",
            "griewank",
            "levy",
            "rastrigin",
            "rosenbrock",
            "schwefel",
            "sphere",
            "zakharov",
        ],
        "suite": ["bbob"],
    },
)
