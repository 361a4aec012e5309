"""SciPy's keywords, and what takes the place of each."""

from collections.abc import Collection
from typing import NoReturn

from jaxde._checks import suggestion

_INSTEAD = {
    "func": "Give it as fun",
    "strategy": "Use algorithm, as in algorithm='de/best/1/bin' for SciPy's 'best1bin'",
    "maxiter": "Use max_evals, which counts evaluations: (maxiter + 1) × the population",
    "maxfev": "Use max_evals",
    "maxfun": "Use max_evals",
    "popsize": "Use algorithm=jaxde.de(population=...), which is popsize × the variables",
    "mutation": "Use algorithm=jaxde.de(f=...), with a number or a range",
    "recombination": "Use algorithm=jaxde.de(cr=...)",
    "rng": "Use seed, a whole number",
    "disp": "Use progress=True, or callback=print",
    "init": "Use x0 for points of your own, such as an earlier result.population.x, or "
    "algorithm=jaxde.jso(initial='latin-hypercube')",
    "atol": "Use tol, which measures how far the members lie apart, or target",
    "updating": "Leave it out: every algorithm updates as 'deferred' does",
    "workers": "JAX takes a generation at once. For NumPy code, use jaxde.host(fun, workers=-1)",
    "vectorized": "JAX vectorizes fun itself. For NumPy code, use jaxde.host(fun, vectorized=True)",
    "method": "Use algorithm",
    "jac": "Leave it out: polish=True takes its gradients from JAX",
    "hess": "Leave it out: polish=True takes its gradients from JAX",
    "options": "Give each option as a keyword, such as max_evals or tol",
}


def refuse_keywords(given: Collection[str], known: Collection[str]) -> NoReturn:
    advice = (
        f"minimize has no argument {name!r}. {_INSTEAD.get(name) or suggestion(name, known)}"
        for name in given
    )
    raise TypeError(".\n".join(advice))
