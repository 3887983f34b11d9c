"""Checkpoint files: named plain arrays in a NumPy ``.npz`` archive, with a format version."""

import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array, whole_number
from .atomic import atomic_write, remove_unfinished, require_writable, unfinished_pattern

FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    """Saves a run as it goes, for ``solve(checkpoint=)``; a run that finds its own goes on from it.

    Parameters
    ----------
    path
        One file, which each save replaces atomically.
    every
        The number of slabs between saves. By default they are two minutes apart. The end of a run
        is always saved.
    """

    path: str | os.PathLike[str]
    every: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"path must be a file name, not {self.path!r}")
        if self.every is not None:
            whole_number("every", self.every, 1)


class Stored(dict[str, Array]):
    """The arrays of a file. Asking for one that it lacks is an error that names the file."""

    def __init__(self, path: Path, arrays: Mapping[str, Array]) -> None:
        super().__init__(arrays)
        self.path = path

    def __missing__(self, name: str) -> Array:
        raise self.refusal(f"is damaged (it has no {name!r})")

    def refusal(self, cause: str) -> ValueError:
        """The error for a file that cannot be used."""
        return ValueError(
            f"the checkpoint {str(self.path)!r} {cause}. It was left as it is; move it away, or "
            "choose another path, to start afresh"
        )


def read_checkpoint(path: Path) -> Stored | None:
    """The arrays in `path`, or `None` if there is no such file but one could be written."""
    if path.is_dir():
        raise ValueError(f"the checkpoint path {str(path)!r} is a folder; name a file")
    require_writable(path)
    if not path.exists():
        return None
    stored = Stored(path, {})
    try:
        with zipfile.ZipFile(path) as archive:
            if (broken := archive.testzip()) is not None:
                raise zipfile.BadZipFile(f"wrong checksum of {broken}")
        with np.load(path, allow_pickle=False) as archive:
            version = int(archive["format"])
            if version == FORMAT:
                stored.update(archive)
                if sorted(stored) != stored["contents"].tolist():
                    raise KeyError("arrays are missing")
    except PermissionError:
        raise
    except Exception as error:  # zipfile and NumPy raise errors of many kinds for a damaged file
        raise stored.refusal(f"is damaged, or no checkpoint ({error})") from None
    if version != FORMAT:
        raise stored.refusal(
            f"has format {version}, which needs a newer release than this of format {FORMAT}"
        )
    return stored


def write_checkpoint(path: Path, arrays: Mapping[str, Array]) -> None:
    """Replace `path`. The new file is on the disk before the old one goes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    remove_unfinished(path.parent, unfinished_pattern(path))
    contents = np.array(sorted({*arrays, "format", "contents"}))
    with atomic_write(path) as file:
        np.savez(file, **{**arrays, "format": np.array(FORMAT), "contents": contents})  # type: ignore[arg-type]
        file.flush()
        os.fsync(file.fileno())
