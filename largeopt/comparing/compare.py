"""`compare`: every backend and method on every problem."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any

from largeopt.backends.base import Backend
from largeopt.backends.registry import BUILT_IN, resolve
from largeopt.cluster.isolation import run_in_new_process
from largeopt.cluster.jobs import Outcome, ProblemOrFile
from largeopt.comparing.columns import COLUMNS, NOT_INSTALLED, Row
from largeopt.comparing.comparison import Comparison
from largeopt.comparing.machine import describe_machine
from largeopt.comparing.trial import Trial
from largeopt.core.options import Options, refuse_unknown, require_number
from largeopt.methods.base import Method
from largeopt.runtime.errors import OptionError, ProblemError
from largeopt.runtime.threads import allotted_cpus
from largeopt.solving import named_method

Problems = ProblemOrFile | Iterable[ProblemOrFile] | Mapping[str, ProblemOrFile]

# These options of `solve` are refused. The first two have a plural that `compare` takes instead.
REFUSED_OPTIONS = ("backend", "method", "callback", "checkpoint", "client", "comm")


def compare(
    problems: Problems,
    backends: Iterable[str | Backend] | None = None,
    methods: Iterable[str | Method] = ("auto",),
    *,
    repeats: int = 3,
    **options: Any,
) -> Comparison:
    """Time every combination of problem, method and backend.

    Each combination gets a new process. That starts one untimed solve, to load the kernels and the
    library, and then times `repeats` whole ones. A crash, a refusal or a backend that is not
    installed becomes a row with its reason.

    Parameters
    ----------
    problems : problem, model or path, or a list or dict of them
        A dict's keys name the problems. Otherwise a file is named by its path, and any other
        problem by its position.
    backends : iterable of str or Backend, optional
        By default `"auto"` and all the built-in ones: `"pardiso"`, `"cholmod"`, `"superlu"`,
        `"qdldl"`, `"supernodal"` and `"mumps"`.
    methods : iterable of str or Method, default ("auto",)
        The methods, by name or from `largeopt.methods`.
    repeats : int, default 3
        The number of timed solves of each combination. The median one is reported.
    **options
        The keywords of `solve` for every run, such as `tol`, `threads` and `time_limit` (in seconds
        for each solve). `backend`, `method`, `callback`, `checkpoint`, `client` and `comm` are
        refused.

    Returns
    -------
    Comparison
        Its `rows` has a dict for each combination. It prints as a table, and `plot()` draws it.

    Raises
    ------
    LargeoptError
        If an option, backend or method is unknown, or a problem cannot be pickled for another
        process.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    >>> comparison = lo.compare({"tiny": problem}, ["qdldl"], repeats=1)
    >>> [(row["problem"], row["backend"], row["status"]) for row in comparison.rows]
    [('tiny', 'qdldl', 'optimal')]
    """
    rows = list(measure_rows(problems, backends, methods, repeats, options))
    return Comparison(rows, describe_machine(options.get("threads")))


def measure_rows(
    problems: Problems,
    backends: Iterable[str | Backend] | None,
    methods: Iterable[str | Method],
    repeats: int,
    options: dict[str, Any],
) -> Iterator[Row]:
    """Check all the arguments of `compare`, and then yield each row as soon as it is measured."""
    refuse_unknown(options, Options)
    require_number("repeats", repeats, Integral, least=1)
    for name in REFUSED_OPTIONS:
        if name in options:
            hint = f", but {name}s" if name in ("backend", "method") else ""
            raise OptionError(f"compare takes no {name}{hint}")
    options = {**options, "threads": Options(**options).threads or allotted_cpus()}
    backend_list = _as_list(["auto", *BUILT_IN] if backends is None else backends)
    method_list = _as_list(methods)
    # These calls raise for an unknown name before any time is spent on solving.
    for backend in backend_list:
        if not _is_missing(backend):
            resolve(backend)
    for method in method_list:
        named_method(method)

    for (name, problem), method, backend in product(_named(problems), method_list, backend_list):
        if _is_missing(backend):
            outcome = Outcome(NOT_INSTALLED, f"To get it: {BUILT_IN[backend].install}")
        else:
            keywords = {**options, "method": method, "backend": backend}
            outcome = run_in_new_process(_trial(problem, keywords, repeats))
        yield dict.fromkeys(COLUMNS) | {
            "problem": name,
            "backend": getattr(backend, "name", backend),
            "method": str(method),
            "status": outcome.status,
            "message": outcome.message,
            **outcome.columns,
        }


def _is_missing(backend: str | Backend) -> bool:
    """Whether this names a built-in backend whose library is not installed."""
    return isinstance(backend, str) and backend in BUILT_IN and not BUILT_IN[backend].installed


def _as_list(choices: object) -> list[Any]:
    """Accept a single choice in the place of several."""
    if isinstance(choices, Iterable) and not isinstance(choices, str):
        return list(choices)
    return [choices]


def _named(problems: Problems) -> list[tuple[str, ProblemOrFile]]:
    """Pair each problem with its name in the table."""
    if isinstance(problems, Mapping):
        return [(str(name), problem) for name, problem in problems.items()]
    return [
        (os.fspath(problem) if isinstance(problem, str | os.PathLike) else f"problem {k}", problem)
        for k, problem in enumerate(_as_list(problems))
    ]


def _trial(problem: ProblemOrFile, options: dict[str, Any], repeats: int) -> Trial:
    """Pack one combination for another process, which reads a file by itself."""
    import cloudpickle  # Unlike pickle, it takes lambdas and the classes of a script or notebook.

    file = Path(problem) if isinstance(problem, str | os.PathLike) else None
    try:
        pickled = cloudpickle.dumps((None if file else problem, options))
    except Exception as error:
        raise ProblemError(f"it cannot be sent to another process: {error}") from None
    limits = {name: options.get(name) for name in ("threads", "time_limit")}
    return Trial(file=file or Path(), options=limits, pickled=pickled, repeats=repeats)
