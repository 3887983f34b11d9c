"""Files that appear whole or not at all, and checks on where they are to go."""

import os
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

#: The names of files that `atomic_write` has not finished. Only a killed process leaves one.
UNFINISHED = ".*.skfem-partial"


def unfinished_pattern(path: Path) -> str:
    """The names that `path` has while it is written; they are short however long its own is."""
    return UNFINISHED.replace("*", f"{zlib.crc32(os.fsencode(path.name)):08x}-*")


def remove_unfinished(folder: Path, pattern: str) -> None:
    """Remove what killed processes left under the names of `pattern`."""
    for left_over in folder.glob(pattern):
        if left_over.is_dir():
            shutil.rmtree(left_over, ignore_errors=True)
        else:
            left_over.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends without an exception."""
    target = Path(path)
    # The tempfile module would make a file that only its owner can read.
    temporary = target.with_name(unfinished_pattern(target).replace("*", secrets.token_hex(6)))
    try:
        with open(temporary, "xb") as file:
            yield file
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def output_path(value: object, suffix: str) -> Path:
    """Check that a file with this suffix can be written at `value`, and leave no trace.

    The result is absolute, so that a later change of working directory does not move it.
    """
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        raise TypeError(f"the output path must be a string or a Path, not {value!r:.60}")
    path = Path(os.path.expanduser(text)).absolute()
    if path.suffix.lower() != suffix:
        raise ValueError(f"the output path must end in {suffix}, as 'run{suffix}' does: {text!r}")
    if os.path.isdir(path):
        raise ValueError(f"the output path {text!r} is a directory; give the name of a file")
    require_writable(path)
    return path


def require_writable(path: Path) -> None:
    """Raise `ValueError` unless the file `path` and its missing folders can be created."""
    existing = next(folder for folder in path.parents if os.path.lexists(folder))
    problem = f"the output cannot be written to {str(path)!r}"
    if not os.path.isdir(existing):
        raise ValueError(f"{problem}: {str(existing)!r} is not a folder; choose another path")
    # Permission bits do not tell of read-only disks or of names that the file system refuses.
    try:
        prefix, suffix = unfinished_pattern(path).split("*")
        with tempfile.TemporaryDirectory(suffix, prefix, existing) as rehearsal:
            names = [name for name in path.relative_to(existing).parts if name != ".."]
            Path(rehearsal, *names).mkdir(parents=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{problem}: {cause}; choose another path") from None
