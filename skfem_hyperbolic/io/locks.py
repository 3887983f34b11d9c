"""One writer for each series and checkpoint. The system frees a killed process's locks."""

import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import warn
from ..linalg.team import Team


def places(path: Path) -> set[Path]:
    """Where `path` is, with the links to its folder resolved, and where it points."""
    return {Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))}


@contextmanager
def reserved(paths: Sequence[Path], team: Team) -> Iterator[None]:
    """Keep all other writers from `paths`, or raise `ValueError`. Rank 0 holds the locks."""
    with ExitStack() as stack:
        if team.rank == 0:
            for place in sorted({place for path in paths for place in places(path)}):
                stack.enter_context(_locked(place))
        if paths:
            team.gather(None)
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    import filelock

    # The name is short however long that of the file is.
    file = path.with_name(f".{zlib.crc32(os.fsencode(path.name)):08x}.skfem-lock")
    lock = filelock.FileLock(file, blocking=False)
    with ExitStack() as stack:
        for folder in reversed(path.parents):
            if not folder.exists():
                stack.callback(_remove_if_empty, folder)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"{str(path)!r} is in use by another run; wait for it to end, or choose another "
                'path. If these are ranks started by mpiexec, give linear_solver="petsc", without '
                "which each rank makes the whole run by itself"
            ) from None
        except NotImplementedError:
            warn(f"the file system of {str(path)!r} has no locks; let no other run write there")
        except OSError as error:
            raise ValueError(
                f"the output cannot be written to {str(path)!r}: {error.strerror or error}; "
                "choose another path"
            ) from None
        try:
            yield
        finally:
            # Once the lock is free, the file may be another run's. Windows refuses to remove an
            # open file, and there the release removes it.
            with suppress(OSError):
                file.unlink()
            lock.release()
