"""AMPL's protocol for a solver, which reads STUB.nl and writes STUB.sol. See Gay (1997)."""

from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from largeopt.core.names import printable
from largeopt.core.problem import Problem
from largeopt.core.result import Result, Status
from largeopt.driver.log import logging_as
from largeopt.formats import source
from largeopt.formats.nl import read_nl
from largeopt.formats.nl_header import read_header
from largeopt.interfaces import _ipopt
from largeopt.interfaces._ampl_log import IpoptLog, print_summary
from largeopt.interfaces._ampl_options import given_options, option_listing
from largeopt.interfaces._options import parse_option, translate_options
from largeopt.runtime.errors import OptionError
from largeopt.runtime.files import require_outputs
from largeopt.runtime.jit import Floats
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
# These flags take no value. -AMPL and -s ask for a .sol file, and -e for no echo of the options.
FLAGS = ("-AMPL", "-s", "-e", "-=")
# These are the bits of the option `wantsol`.
WRITE_FILE, PRINT_VARIABLES, PRINT_DUALS, PRINT_NO_SUMMARY = 1, 2, 4, 8
# If the second option in the first line of the .nl file has this value, a tolerance follows them.
WITH_TOLERANCE = 3
# This is the kind of a suffix that has a real value for each variable.
REAL_VARIABLE_SUFFIX = 4


def is_ampl_command(words: Sequence[str]) -> bool:
    """Whether arguments that begin with no subcommand are those of an AMPL solver."""
    first = words[0]
    return first in FLAGS or first.startswith("-o") or _nl_file(first).is_file()


def run_command(words: Sequence[str]) -> None:
    """Run `largeopt [-s] [-e] [-=] [-oFILE] STUB [-AMPL] [OPTION]...`."""
    if "-=" in words:
        print(option_listing())
        return
    outputs = [word[2:] for word in words if word.startswith("-o")]
    others = [word for word in words if word not in FLAGS and not word.startswith("-o")]
    if not others or "" in outputs:
        raise OptionError("the command must be: largeopt [-s] [-oFILE] STUB [-AMPL] [OPTION]...")
    nl_file, options = _nl_file(others[0]), given_options(others[1:])
    if options.pop("version", None):
        print(f"largeopt {metadata.version('largeopt')}")
    wanted = parse_option("wantsol", options.pop("wantsol", 0), int)
    if not isinstance(wanted, int) or wanted < 0:
        raise OptionError(f"wantsol must be a sum of 1, 2, 4 and 8, not {wanted}")
    if "-AMPL" in words:
        wanted = WRITE_FILE
    elif "-s" in words or outputs:
        wanted |= WRITE_FILE
    sol_file = Path(outputs[-1]) if outputs else nl_file.with_suffix(".sol")

    content = source.load(nl_file)
    require_outputs([sol_file if wanted & WRITE_FILE else None], [nl_file])
    problem = _ipopt.scaled(options, read_nl(str(nl_file), content))
    result = _solve(problem, options, with_summary=not wanted & PRINT_NO_SUMMARY)
    # A complementarity condition adds rows of its own, and the caller does not know those.
    header = read_header(str(nl_file), content)
    duals = result.y[: header.rows]
    if wanted & WRITE_FILE:
        lines = [*_solution_lines(result, duals, _header_words(content))]
        # CasADi names the file, and counts its lines from the end. So nothing may follow x.
        if header.wants_suffixes or not outputs:
            lines += _suffix_lines(problem, result)
        source.save(sol_file, "".join(f"{line}\n" for line in lines).encode())
    if wanted & PRINT_VARIABLES:
        _print_values("variable", "value", problem.variable_names, result.x)
    if wanted & PRINT_DUALS:
        _print_values("constraint", "dual value", problem.row_names, duals)


def _nl_file(stub: str) -> Path:
    return Path(f"{stub.removesuffix('.nl')}.nl")


def _solve(problem: Problem, options: dict[str, str], with_summary: bool) -> Result:
    start = _ipopt.warm_start(options, problem, problem.y0, None)
    keywords = {"verbose": True, **translate_options(options)}
    with logging_as(IpoptLog):
        result = solve(problem, **keywords, warm_start=start)
    if keywords["verbose"] and with_summary:
        print_summary(result)
    return result


def _print_values(kind: str, heading: str, names: Sequence[str], values: Floats) -> None:
    print(f"\n{kind:24}{heading}")
    for name, value in zip(names, values.tolist(), strict=False):
        print(f"{printable(name):23} {value!r}")


def _header_words(content: bytes) -> list[str]:
    """Return the words of an .nl file's first line, without its leading letter and its comment."""
    first_line = content.lstrip()[1:200].splitlines()[0]
    return first_line.partition(b"#")[0].decode("latin-1").split()


def _solution_lines(result: Result, duals: Floats, header: list[str]) -> Iterator[object]:
    """Yield the lines of a .sol file: the message, options, duals and values."""
    m, n = duals.size, result.x.size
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
    yield from np.nan_to_num(np.append(duals, result.x)).tolist()


def _suffix_lines(problem: Problem, result: Result) -> Iterator[str]:
    """Yield the end of a .sol file: the status, and the suffixes with the duals of the bounds."""
    yield f"objno 0 {SOLVE_RESULT_NUMBERS[result.status]}"
    z = np.nan_to_num(result.z)
    at_lower, at_upper = _ipopt.split_bound_duals(problem, z)
    for name, duals, present in (
        ("ipopt_zL_out", at_lower, np.isfinite(problem.lower)),
        ("ipopt_zU_out", at_upper, np.isfinite(problem.upper)),
        ("rc", z, np.ones(z.size, bool)),
    ):
        if (indices := np.flatnonzero(present)).size:
            yield f"suffix {REAL_VARIABLE_SUFFIX} {indices.size} {len(name) + 1} 0 0"
            yield name
            yield from map("{} {!r}".format, indices.tolist(), duals[indices].tolist())
