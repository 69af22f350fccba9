"""`read`: choose the reader for a file."""

import os
import re
from collections.abc import Callable

from largeopt.core.problem import Problem
from largeopt.formats import source
from largeopt.formats.lp import read_lp
from largeopt.formats.mps import read_mps
from largeopt.formats.nl import read_nl
from largeopt.runtime.errors import FormatError
from largeopt.runtime.files import as_path

Reader = Callable[[str, bytes], Problem]
READERS: dict[str, Reader] = {".mps": read_mps, ".qps": read_mps, ".lp": read_lp, ".nl": read_nl}
# If its extension is unknown, a file is recognized by how it begins.
OPENINGS = (
    (re.compile(rb"\s*+(#.*+\s*+)*+[gb]\d* *[\d\s#]"), read_nl),
    (re.compile(rb"\s*(\\|(min|max)(imi[sz]e|imum)?\s)", re.IGNORECASE), read_lp),
    (re.compile(rb"\s*(\*|NAME|ROWS|OBJSENS)", re.IGNORECASE), read_mps),
)


def read(path: str | os.PathLike[str]) -> Problem:
    r"""Read a problem from an MPS, QPS, CPLEX LP or AMPL .nl file.

    The variables and rows keep the file's order and names. For an .nl file, text or binary, the
    names come from .col and .row files beside it, and the first objective is used. MPS may be in
    free or fixed format. Integer variables are read, but `solve` refuses them unless
    `relax_integers=True`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed by gzip, bzip2 or xz. The extension (.mps, .qps, .lp or .nl)
        gives the format, or else the first words do. Text may be UTF-8, UTF-16, UTF-32 or Latin-1.

    Returns
    -------
    Problem
        A `LinearProgram` or a `QuadraticProgram` if the problem is one, and otherwise a general
        nonlinear problem with exact derivatives.

    Raises
    ------
    LargeoptError
        If the file cannot be read, is damaged, or holds what is not supported, such as special
        ordered sets, cones or indicators. The message gives the file, the line and the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> import largeopt as lo
    >>> text = "Minimize\n 2 bread + 3 milk\nSubject To\n energy: bread + 2 milk >= 4\nEnd"
    >>> size = Path("diet.lp").write_text(text)
    >>> result = lo.solve(lo.read("diet.lp"))
    >>> round(result.value("milk"), 6), round(result.dual("energy"), 6)
    (2.0, 1.5)
    """
    file = as_path(path)
    content = source.load(file)
    if not content or content.isspace():
        raise FormatError(f"{file}, line 1: the file is empty")
    reader = READERS.get(source.unpacked_name(file).suffix.lower())
    reader = reader or next((found for opening, found in OPENINGS if opening.match(content)), None)
    if reader is None:
        raise FormatError(f"{file}, line 1: this is not an {', '.join(READERS)} file")
    may_be_binary = reader is read_nl
    return reader(str(file), content if may_be_binary else source.normalize_text(content))
