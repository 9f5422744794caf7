"""Writing one file for the user without harming what is there."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from shared.errors import InputError


def refuse_existing(*paths: Path) -> None:
    if present := [path for path in paths if os.path.lexists(path)]:
        raise InputError(
            *(f"{path} exists already. Give another name, or replace it with --overwrite." for path in present)
        )


def require_free(path: Path, *, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not overwrite:
        refuse_existing(path)


@contextlib.contextmanager
def whole_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """A place to write, which takes the name `path` only if the block ends well."""
    require_free(path, overwrite=overwrite)
    partial = path.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None
