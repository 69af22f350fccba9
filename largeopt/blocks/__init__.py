"""Problems of many blocks, which a few shared variables and linking rows tie together.

The blocks are divided among the ranks of a team (see `runtime/team.py`). Each rank builds its own,
and sees them as one ordinary problem whose matrices have a border (see `linalg/border.py`). The
driver and the methods then run unchanged on every rank.

- `program.py` is what the user writes, and `building.py` turns it into a rank's problem, with the
  functions of `functions.py`.
- `share.py` converts between a rank's vectors and those of the whole problem.
- `mpi.py` and `dask.py` carry a team's messages.
"""
