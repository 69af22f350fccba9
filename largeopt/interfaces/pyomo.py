"""Importing this module makes `SolverFactory("largeopt")` use this Python's own `largeopt`.

That holds for the factory of `pyomo.environ`, and for that of `pyomo.contrib.solver`.
"""

import shutil
import sysconfig
from contextlib import suppress
from importlib import metadata

from largeopt.runtime.errors import missing_package

try:
    from pyomo.environ import SolverFactory
    from pyomo.solvers.plugins.solvers.ASL import ASL
except ImportError:
    raise missing_package(__name__, "Pyomo", "pyomo") from None

__all__: list[str] = []

_DESCRIPTION = "The largeopt solver for LP, QP and NLP"


def _own_command() -> str | None:
    """The command beside this Python, so that its environment need not be activated."""
    return shutil.which("largeopt", path=sysconfig.get_path("scripts"))


@SolverFactory.register("largeopt", doc=_DESCRIPTION)
class _Largeopt(ASL):
    """Pyomo's plugin for AMPL solvers, set up to run the `largeopt` command."""

    def __init__(self, **keywords: object) -> None:
        super().__init__(**{**keywords, "type": "largeopt"})
        self._metasolver = False
        self.options.solver = "largeopt"
        self._capabilities.integer = self._capabilities.sos1 = self._capabilities.sos2 = False

    def _default_executable(self) -> str | None:
        return _own_command() or super()._default_executable()


def _register_with_newer_factory() -> None:
    """The command takes Ipopt's options and writes its log, so Pyomo's class for Ipopt serves."""
    from pyomo.contrib.solver.common.factory import SolverFactory as NewerFactory
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    class Largeopt(Ipopt):
        CONFIG = Ipopt.CONFIG()
        CONFIG.get("executable").set_default_value(_own_command() or "largeopt")
        CONFIG.get("executable").reset()

        def _get_version(self, executable: object) -> tuple[int, ...] | None:
            """Pyomo's own check would refuse a command that does not call itself Ipopt."""
            numbers = metadata.version("largeopt").split(".")[:3]
            return tuple(map(int, numbers)) if executable else None

        def _run_ipopt(self, results: object, config: "Ipopt.CONFIG", *others: object) -> None:
            """Pass `threads` on, where Pyomo would warn that Ipopt has no use for it."""
            threads = config.threads
            if threads and "threads" not in config.solver_options:
                config.solver_options["threads"] = threads
            config.threads = None
            super()._run_ipopt(results, config, *others)
            config.threads = threads

    NewerFactory.register("largeopt", legacy_name="largeopt_v2", doc=_DESCRIPTION)(Largeopt)


with suppress(ImportError):  # Those modules came with Pyomo 6.9.2.
    _register_with_newer_factory()
