"""Translating the options of Ipopt, AMPL and SciPy into keywords of `solve`.

An option without a counterpart gives a warning and no error, so that an existing script still runs.
"""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

from largeopt.backends.registry import BUILT_IN
from largeopt.core.options import Options
from largeopt.interfaces._tuning import TUNING
from largeopt.methods import InteriorPoint
from largeopt.runtime.errors import OptionError, ProblemError


@dataclass(frozen=True)
class _Setting:
    """The field of `InteriorPoint` that one of Ipopt's options sets."""

    name: str
    kind: type
    # These are the values that Ipopt spells differently, each with largeopt's spelling.
    spellings: Mapping[str, str] = field(default_factory=dict)


# These are the options of `solve`, each with the type that its text is parsed to, if there is one.
OPTION_TYPES = {option.name: option.metadata["flag"] for option in fields(Options)}
OPTION_TYPES["verbose"] = bool
SYNONYMS = {
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "maxit": "max_iter",
    "maxiter": "max_iter",
    "disp": "verbose",
    "gtol": "tol",
}
INTERIOR_POINT_SETTINGS = {
    "mu_init": _Setting("barrier_start", float),
    "mu_strategy": _Setting("barrier", str),
    "hessian_approximation": _Setting("hessian", str, {"exact": "auto"}),
    "limited_memory_max_history": _Setting("memory", int),
}
# Ipopt prints a summary from this `print_level` on.
MIN_VERBOSE_PRINT_LEVEL = 3
BOOLEANS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
# These ask for what holds anyway: no banner is printed, and a solution is always returned.
REDUNDANT_OPTIONS = ("sb", "wantsol")
KNOWN_OPTIONS = (*OPTION_TYPES, *SYNONYMS, *INTERIOR_POINT_SETTINGS, "print_level", "linear_solver")
# These options of Ipopt's and PuLP's look like misspellings of the known ones. So do those that
# begin with "resto.", which are for Ipopt's restoration phase.
LOOK_ALIKES = ("file_print_level", "hessian_approximation_space", "nu_init", "warmStart")


def text(value: Any) -> Any:
    """Decode a byte string, which cyipopt accepts as text. Any other value is returned as it is."""
    return value.decode() if isinstance(value, bytes) else value


def parse_option(name: str, value: Any, kind: type | None) -> Any:
    """Convert text to the type `kind`, and a whole float such as 1e3 to an int.

    Any other value is returned as it is, for the checks of `solve` to judge.
    """
    if kind is int and isinstance(value, float):
        value = str(value)
    value = text(value)
    if not isinstance(value, str) or kind in (str, None):
        return value
    try:
        if kind is bool:
            return BOOLEANS[value.lower()]
        number = float(value.lower().replace("d", "e"))  # Fortran writes 1e-8 as 1d-8.
    except (KeyError, ValueError):
        wanted = "yes or no" if kind is bool else "a number"
        raise OptionError(f"{name} must be {wanted}, not {value!r}") from None
    if kind is not int:
        return number
    number = min(number, sys.maxsize / 2)  # An infinite limit becomes a very large count.
    return int(number) if number.is_integer() else number


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, when called from a function that an interface calls directly."""
    warnings.warn(f"largeopt: {message}", category, stacklevel=4)


def require_relaxation(
    keywords: Mapping[str, object], remedy: str, error: type[Exception] = ProblemError
) -> None:
    """Refuse a problem with integer variables, unless the keywords of `solve` relax them."""
    if not keywords.get("relax_integers"):
        raise error(
            "the problem has integer variables, and largeopt solves continuous problems only. "
            f"To solve the relaxation, pass {remedy}"
        )


def translate_options(
    given: Mapping[Any, object], category: type[Warning] = UserWarning
) -> dict[str, Any]:
    """Return the keywords of `solve` that stand for the `given` options of another solver.

    An option that is ignored gives a warning of this `category`.
    """
    options: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    for name, value in ((text(name), text(value)) for name, value in given.items()):
        if value is None or name in REDUNDANT_OPTIONS:
            continue
        if (keyword := SYNONYMS.get(name, name)) in OPTION_TYPES:
            options[keyword] = parse_option(name, value, OPTION_TYPES[keyword])
        elif setting := INTERIOR_POINT_SETTINGS.get(name):
            respelled = setting.spellings.get(value, value)
            settings[setting.name] = parse_option(name, respelled, setting.kind)
        elif name in ("print_level", "outlev"):
            options["verbose"] = parse_option(name, value, int) >= MIN_VERBOSE_PRINT_LEVEL
        elif name == "linear_solver" and _is_offered(str(value).removesuffix("mkl")):
            options["backend"] = value.removesuffix("mkl")  # Ipopt says "pardisomkl".
        elif name == "linear_solver":
            offered = ", ".join(filter(_is_offered, BUILT_IN))
            warn(f"there is no linear_solver {value!r} here, so one of {offered} is used", category)
        else:
            warn(_ignoring(name), category)

    if isinstance(tol := options.get("tol"), int | float) and tol >= 0:
        options["tol"] = min(max(tol, TUNING.min_tol), TUNING.max_tol)
    if settings.get("memory") == 0:  # Ipopt allows an empty history, but BFGS here needs one pair.
        settings["memory"] = 1
    # Naming a method turns off the fallback of "auto", so default settings must not name one.
    if settings and (method := InteriorPoint(**settings)) != InteriorPoint():
        if options.get("method", "auto") in ("auto", method.name):
            options["method"] = method
        else:
            warn(f"ignoring the settings of {method.name}, since another method is named", category)
    return options


def _ignoring(name: object) -> str:
    """Most such names are real options of another solver, so only a near miss gets a suggestion."""
    nearest = get_close_matches(str(name).lower(), KNOWN_OPTIONS, 1, TUNING.misspelling_similarity)
    if nearest and name not in LOOK_ALIKES and not str(name).startswith("resto."):
        return f"ignoring the unknown option {name!r}. Did you mean {nearest[0]!r}?"
    return f"ignoring the option {name!r}, which has no counterpart here"


def _is_offered(backend: str) -> bool:
    """Scripts for Ipopt name MUMPS as a matter of course, so its absence must not stop them."""
    return backend in BUILT_IN and (backend != "mumps" or BUILT_IN[backend].installed)
