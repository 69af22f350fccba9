"""The reader of AMPL's .nl files, text and binary, as Gay (2005) describes them.

After the header (`nl_header`), either encoding becomes one stream of items (`nl_stream`). That is
parsed into an expression graph (`nl_parser`), from which this module makes the problem.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from largeopt.core.arrays import with_infinities
from largeopt.core.problem import Problem, altered
from largeopt.formats import source
from largeopt.formats.nl_complementarity import with_complementarity
from largeopt.formats.nl_header import read_header
from largeopt.formats.nl_parser import Parsed, parse
from largeopt.formats.nl_stream import binary_stream, text_stream
from largeopt.modelling.evaluator import Template
from largeopt.modelling.graph import Graph, extended
from largeopt.modelling.operations import ADD
from largeopt.runtime.errors import FormatError
from largeopt.runtime.jit import Ints

# Special ordered sets are declared by the suffix sos or sosno. This finds either, in text or after
# its length in binary. Unknown suffixes are skipped, but skipping these would change the problem.
SOS_SUFFIX = re.compile(rb"\nS\d \d+ sos(no)?\s|\x03\0\0\0sos|\x05\0\0\0sosno")


def read_nl(file: str, content: bytes) -> Problem:
    """Read an .nl file, with the names in any .col and .row files beside it."""
    header = read_header(file, content)
    if SOS_SUFFIX.search(content):
        raise FormatError(f"{file}: special ordered sets (the suffix sos) are not supported")
    stream = (
        binary_stream(file, content, header) if header.is_binary else text_stream(file, content)
    )
    parsed = parse(stream, header)

    m, n = header.rows, header.variables
    parsed = replace(
        parsed, lower=with_infinities(parsed.lower), upper=with_infinities(parsed.upper)
    )
    parsed, graph, roots = with_complementarity(parsed, *_with_roots(parsed, m, n))
    lower, upper = parsed.lower, parsed.upper
    if row_names := _names(Path(file), ".row", m):
        row_names = [*row_names, *(f"complementarity[{k}]" for k in range(roots.size - 1 - m))]
    start = np.nan_to_num(parsed.start)
    problem = Template(
        graph,
        roots,
        lower[:n],
        upper[:n],
        lower[n:],
        upper[n:],
        maximize=parsed.maximize,
        x0=start[:n],
        y0=start[n:] if parsed.has_duals else None,
        variable_names=_names(Path(file), ".col", n),
        row_names=row_names,
        integers=header.integers(),
    ).problem()
    return altered(problem, scaling_factors=parsed.scaling_factors)


def _with_roots(parsed: Parsed, m: int, n: int) -> tuple[Graph, Ints]:
    """Append a node for each row and for the first objective, which adds its two parts.

    This returns the graph and those m + 1 nodes. A missing part, or a missing objective, is node n,
    the constant 0.
    """
    parts = np.vstack([parsed.parts, [-1, -1]])[: m + 1]
    parts = np.where(parts < 0, n, parts)
    return extended(parsed.graph, ADD, parts[:, 0], parts[:, 1])


def _names(file: Path, suffix: str, count: int) -> Sequence[str]:
    """Return the first `count` names in the .col or .row file beside `file`, if there is one.

    A .row file goes on to name the objectives, so there may be more. Pyomo leaves both files empty
    unless it was asked for names.
    """
    stem = source.unpacked_name(file)
    for compression in ("", *source.COMPRESSORS):
        if (path := stem.with_name(stem.stem + suffix + compression)).is_file():
            names = source.decoded(source.load(path)).splitlines()
            if 0 < len(names) < count:
                raise FormatError(f"{path} has {len(names)} names, but {file.name} needs {count}")
            return names[:count]
    return ()
