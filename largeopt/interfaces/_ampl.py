"""AMPL's protocol for a solver, which reads STUB.nl and writes STUB.sol. See Gay (1997)."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Result, Status
from largeopt.formats import source
from largeopt.formats.nl import read_nl
from largeopt.interfaces import _ipopt
from largeopt.interfaces._options import translate_options
from largeopt.runtime.errors import OptionError
from largeopt.runtime.files import require_writable
from largeopt.solving import solve

SOLVE_RESULT_NUMBERS = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 403,
    Status.NUMERICAL_ERROR: 500,
    Status.EVALUATION_ERROR: 501,
}
# An option is `name=value` or `name value`, and the value may be quoted.
OPTION = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]+)\s*""")
# If the second option in the first line of the .nl file has this value, a tolerance follows them.
WITH_TOLERANCE = 3
# This is the kind of a suffix that has a real value for each variable.
REAL_VARIABLE_SUFFIX = 4


def solve_stub(stub: str, words: Sequence[str]) -> None:
    """Solve STUB.nl and write STUB.sol.

    The options in `words` override those in the environment variable `largeopt_options`.
    """
    options = dict(_option_pairs(os.environ.get("largeopt_options", "")))  # noqa: SIM112
    options |= _option_pairs(" ".join(map(_requoted, words)))
    stub = stub.removesuffix(".nl")
    nl_file = Path(f"{stub}.nl")
    sol_file = Path(f"{stub}.sol")
    content = source.load(nl_file)
    require_writable(sol_file)
    problem = _ipopt.scaled(options, read_nl(str(nl_file), content))
    start = _ipopt.warm_start(options, problem, problem.y0, None)
    result = solve(problem, **translate_options({"verbose": True, **options}), warm_start=start)
    lines = _solution_lines(problem, result, _header_words(content))
    source.save(sol_file, "".join(f"{line}\n" for line in lines).encode())


def _requoted(word: str) -> str:
    """Put back the quotes that the shell took from a value with a space in it."""
    return re.sub(r"^([^\s=]+=)([^\"']* .*)", r'\1"\2"', word)


def _header_words(content: bytes) -> list[str]:
    """Return the words of an .nl file's first line, without its leading letter and its comment."""
    first_line = content.lstrip()[1:200].splitlines()[0]
    return first_line.partition(b"#")[0].decode("latin-1").split()


def _option_pairs(text: str) -> Iterator[tuple[str, str]]:
    """Yield the name, in lower case, and the value of each option in `text`."""
    text = text.strip()
    while text:
        if not (match := OPTION.match(text)):
            raise OptionError(f"an option must be written name=value, but this is not: {text!r}")
        yield match[1].lower(), match[2].strip("\"'")
        text = text[match.end() :]


def _solution_lines(problem: Problem, result: Result, header: list[str]) -> Iterator[object]:
    """Yield the lines of a .sol file: message, options, duals, values, status and suffixes."""
    m, n = problem.shape
    # The solution repeats the options of the .nl file, which follow their count in its header.
    count = int(header[0]) if header and header[0].isdecimal() else 0
    options = header[1 : 1 + count]
    if len(options) < 3:
        options = ["1", "1", "0"]
    tolerance = header[1 + count : 2 + count] if options[1] == str(WITH_TOLERANCE) else []

    yield f"largeopt: {result.status}: {result.message}"
    yield from result.advice
    yield from ("", "Options", len(options) + 2 * len(tolerance))
    yield from options
    yield from (m, m, n, n)  # It has m rows with m duals, and n variables with n values.
    yield from tolerance
    yield from np.nan_to_num(np.append(result.y, result.x)).tolist()
    yield f"objno 0 {SOLVE_RESULT_NUMBERS[result.status]}"

    z = np.nan_to_num(result.z)
    at_lower, at_upper = _ipopt.split_bound_duals(problem, z)
    for name, duals, present in (
        ("ipopt_zL_out", at_lower, np.isfinite(problem.lower)),
        ("ipopt_zU_out", at_upper, np.isfinite(problem.upper)),
        ("rc", z, np.ones(n, bool)),
    ):
        if (indices := np.flatnonzero(present)).size:
            yield f"suffix {REAL_VARIABLE_SUFFIX} {indices.size} {len(name) + 1} 0 0"
            yield name
            yield from map("{} {!r}".format, indices.tolist(), duals[indices].tolist())
