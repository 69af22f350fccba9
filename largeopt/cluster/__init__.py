"""Many problems at once: on this machine, or on a Dask cluster."""
