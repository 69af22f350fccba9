"""The options of a solve, declared once. The command line derives its flags from them."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from largeopt.core.result import Iteration, Result
from largeopt.runtime.errors import OptionError, unknown


def _option(default: Any, description: str, flag: type | None = None) -> Any:
    """A field of `Options`. `flag` is its type on the command line, if it has a flag there."""
    return field(default=default, metadata={"help": description, "flag": flag})


@dataclass(frozen=True)
class Options:
    """The checked options of one solve. `largeopt.solve` documents each of them.

    The types of `method`, `backend`, `client` and `comm` belong to higher layers, Dask or MPI, so
    they are checked where they are used.
    """

    method: Any = _option("auto", "The algorithm, by name.", str)
    backend: Any = _option("auto", "The library that factorizes, by name.", str)
    tol: float = _option(1e-8, "The largest relative residual of an optimal point.", float)
    time_limit: float | None = _option(None, "Stop after this many seconds.", float)
    max_iter: int | None = _option(None, "Stop after this many iterations.", int)
    threads: int | None = _option(None, "Threads to use; by default the CPUs allotted.", int)
    verbose: bool = _option(False, "Print the iteration log and a summary.")
    warm_start: Result | None = _option(None, "An earlier result to start from.")
    callback: Callable[[Iteration], object] | None = _option(None, "Called on each iteration.")
    relax_integers: bool = _option(False, "Treat integer variables as continuous.", bool)
    crossover: bool = _option(False, "Move an LP's solution to a vertex, with a basis.", bool)
    blocks: bool = _option(
        False, "Find blocks that few unknowns tie, and factorize each alone.", bool
    )
    client: Any = _option(None, "The Dask client whose workers hold a BlockProgram.")
    comm: Any = _option(None, "The MPI communicator whose ranks hold a BlockProgram.")
    checkpoint: str | os.PathLike[str] | None = _option(
        None, "Save the solve in this file, at intervals and on a signal.", str
    )
    checkpoint_interval: float = _option(60.0, "Seconds between checkpoints.", float)
    resume: bool = _option(True, "Go on from the checkpoint, if there is one.", bool)

    def __post_init__(self) -> None:
        require_number("tol", self.tol, Real, above=0, below=1)
        if self.time_limit is not None and self.time_limit != math.inf:
            require_number("time_limit", self.time_limit, Real, least=0)
        if self.max_iter is not None:
            require_number("max_iter", self.max_iter, Integral, least=0)
        if self.threads is not None:
            require_number("threads", self.threads, Integral, least=1)
        if self.checkpoint_interval != math.inf:
            require_number("checkpoint_interval", self.checkpoint_interval, Real, least=0)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise OptionError(f"checkpoint must be a str or a Path, not {self.checkpoint!r}")
        if self.callback is not None and not callable(self.callback):
            raise OptionError(f"callback must be a function, not {self.callback!r}")
        if self.warm_start is not None and not isinstance(self.warm_start, Result):
            raise OptionError(f"warm_start must be a Result, not {type(self.warm_start).__name__}")


def refuse_unknown(names: Iterable[str], known: type, kind: str = "option") -> None:
    """Raise for the first of `names` that is not a field of the dataclass `known`."""
    choices = [option.name for option in fields(known)]
    for name in names:
        if name not in choices:
            raise OptionError(unknown(kind, name, choices))


def require_choices(settings: object, **choices: Iterable[str]) -> None:
    """Raise unless each named attribute of `settings` is one of the choices given for it."""
    for name, known in choices.items():
        if getattr(settings, name) not in list(known):
            raise OptionError(unknown(name, getattr(settings, name), known))


def require_number(
    name: str,
    value: object,
    kind: type,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    below: float = math.inf,
) -> None:
    """Raise unless `value >= least` and `above < value < below`.

    `kind` is `numbers.Real` or `numbers.Integral`. A bool, NaN or an infinity never passes.
    """
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if number >= least and above < number < below:
        return
    limits = (("of at least", least), ("above", above), ("below", below))
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits if math.isfinite(limit))
    noun = "a whole number" if kind is Integral else "a number"
    raise OptionError(f"{name} must be {noun} {wanted}, not {value!r}")
