"""Problems of many blocks that share a few variables, each held by the worker that built it."""
