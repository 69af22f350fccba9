"""Making `frame @ x` work for a pandas object and an expression.

pandas leaves its other operators to an operand of a higher priority, but not this one. It converts
the operand to an array, and offers no hook. So its method is wrapped, and is otherwise unchanged.
"""

import sys
from functools import cache, wraps
from typing import Any

from largeopt.modelling.expression import Expression


def teach_pandas() -> None:
    """Wrap the operator if pandas is loaded. Loading it here would slow down all other users."""
    for name in ("DataFrame", "Series"):
        if kind := getattr(sys.modules.get("pandas"), name, None):
            _defer_to_expressions(kind)


@cache
def _defer_to_expressions(kind: Any) -> None:
    original = kind.__matmul__

    @wraps(original)
    def product(self: object, other: object) -> object:
        return NotImplemented if isinstance(other, Expression) else original(self, other)

    kind.__matmul__ = product
