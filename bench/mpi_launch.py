"""Starting Python on several MPI ranks of this machine."""

import os
import subprocess
import sys

# Open MPI needs these to run as root, and with more ranks than cores. Other MPIs ignore them.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def launched(ranks: int, *arguments: object, **options: object) -> subprocess.Popen:
    """Python with these arguments, on so many ranks."""
    command = ["mpiexec", "-n", ranks, sys.executable, *arguments]
    return subprocess.Popen(map(str, command), env=os.environ | OPEN_MPI, text=True, **options)
