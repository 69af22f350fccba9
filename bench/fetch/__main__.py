"""Download and convert the problems of SETS (all by default), as bench/manifest.csv lists them.

A file that is there already is kept, so after a failure the same command gets only the rest.
"""

from pathlib import Path

import click

from bench import manifest
from bench.fetch.files import FetchError, copy_local, rebuild
from bench.sets import FETCHED, PROBLEMS

GITHUB = "https://raw.githubusercontent.com"
FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("set_names", metavar="[SETS]...", nargs=-1)
@click.option("--into", type=FOLDER, default=FETCHED, help="The folder for the sets.")
@click.option(
    "--local",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Copy the missing files from this folder of sets, if their checksums match.",
)
@click.option("--server", default=GITHUB, show_default=True, help="Or a mirror with its paths.")
@click.option(
    "--manifest",
    "manifest_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    default=manifest.MANIFEST,
    help="Another list of problems.",
)
def main(
    set_names: tuple[str, ...], into: Path, local: Path | None, server: str, manifest_file: Path
) -> None:
    listed = manifest.entries(manifest_file)
    known = list(dict.fromkeys(entry.set for entry in listed))
    if unknown := [name for name in set_names if name not in known]:
        raise click.UsageError(f"there is no set {unknown[0]}, only {', '.join(known)}")
    failures = 0
    for name in set_names or known:
        members = [entry for entry in listed if entry.set == name]
        failures += _fetch_set(members, into / name, local, server)
    if into.resolve() != PROBLEMS.resolve():
        click.echo(f"To run the benchmarks on these, set LARGEOPT_PROBLEMS to {into.resolve()}")
    if failures:
        raise click.ClickException(f"{failures} of the problems failed, as said above")


def _fetch_set(members: list[manifest.Entry], folder: Path, local: Path | None, server: str) -> int:
    """Fill one set's folder, and return the number of failures."""
    failures = 0
    for entry in members:
        if (folder / entry.file).exists() or not (local or entry.recipe):
            continue
        try:
            if local:
                copy_local(entry, local, folder)
            else:
                rebuild(entry, server, folder)
        except FetchError as error:
            click.echo(f"{entry.set}/{entry.file}: {error}", err=True)
            failures += 1
    present = [entry for entry in members if (folder / entry.file).exists()]
    manifest.add_to_reference(folder, present)
    private = len(members) - len(present) - failures
    remark = f"; {private} cannot be rebuilt here, and need --local" if private else ""
    click.echo(f"{folder.name}: {len(present)} of {len(members)}{remark}")
    return failures


if __name__ == "__main__":
    main()
