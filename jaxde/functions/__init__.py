"""Test functions of one point, and the BBOB suite."""

from typing import TYPE_CHECKING

from jaxde._lazy import lazy_exports

if TYPE_CHECKING:
    from jaxde.functions.classic import ackley as ackley
    from jaxde.functions.classic import ellipsoid as ellipsoid
    from jaxde.functions.classic import griewank as griewank
    from jaxde.functions.classic import levy as levy
    from jaxde.functions.classic import rastrigin as rastrigin
    from jaxde.functions.classic import rosenbrock as rosenbrock
    from jaxde.functions.classic import schwefel as schwefel
    from jaxde.functions.classic import sphere as sphere
    from jaxde.functions.classic import zakharov as zakharov
    from jaxde.functions.suite import bbob as bbob

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "classic": [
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
