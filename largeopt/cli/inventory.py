"""What `largeopt backends` prints."""

from pathlib import Path

from threadpoolctl import threadpool_info

from largeopt.backends.registry import BUILT_IN, BuiltIn


def backend_table() -> str:
    rows = [("backend", "status", "version", "BLAS")]
    advice = []
    for backend in BUILT_IN.values():
        if backend.installed:
            rows.append((backend.name, "installed", backend.version, _blas(backend)))
        else:
            rows.append((backend.name, "missing", "", ""))
            advice.append(f"\nTo get {backend.name}: {backend.install}")
    return "\n".join([*("{:9}{:11}{:24}{}".format(*row).rstrip() for row in rows), *advice])


def _blas(backend: BuiltIn) -> str:
    if backend.name == "pardiso":
        return backend.module().mkl_version()
    if backend.name == "qdldl":
        return "none needed"
    # A wheel's own BLAS lies beside its package. Any other is the system's, which CHOLMOD links to.
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    folders = [Path(pool["filepath"]).parent for pool in pools]
    wheels = [
        "scipy"
        if "scipy" in f"{f.parent.name}/{f.name}"
        else "numpy"
        if "numpy" in f"{f.parent.name}/{f.name}"
        else ""
        for f in folders
    ]
    for wanted in ("scipy", "") if backend.name == "superlu" else ("",):
        for pool, wheel in zip(pools, wheels, strict=True):
            if wheel == wanted and pool["internal_api"] != "mkl":
                return f"{pool['internal_api']} {pool['version']}"
    return "no tuned BLAS found: the reference BLAS is up to 15 times slower, so install OpenBLAS"
