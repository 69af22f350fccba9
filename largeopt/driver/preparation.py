"""The last transforms before a method sees an LP or a convex QP."""

from functools import partial

from largeopt.core.result import Point
from largeopt.driver.run import Run
from largeopt.methods.base import Method
from largeopt.transforms.base import Chain
from largeopt.transforms.equilibration import equilibrate
from largeopt.transforms.fixing import without_fixed


def prepared(
    run: Run, chain: Chain, method: Method, origin: Point | None = None, length_share: float = 1.0
) -> Chain:
    """Remove the fixed variables and equilibrate, about `origin` if that user's point is given."""
    run.clock.check()
    with run.clock("prepare"):
        chain = chain.then(without_fixed)
        near = None if origin is None else chain.apply(origin)
        in_units = partial(equilibrate, near=near, length_share=length_share)
        return chain.then(in_units) if method.scaling else chain
