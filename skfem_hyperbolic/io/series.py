"""Time series for ParaView: a ``.pvd`` index, and a folder of ``.vtu`` frames beside it.

A frame is whole before the index names it, and the index is emptied before an earlier run's
frames go. So the index is valid, and of one run, whenever the process is killed.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array, real_array
from ..slabs.protocol import Frame, History, Slab
from .atomic import UNFINISHED, atomic_write, output_path, require_writable, unfinished_pattern
from .vtk_xml import FORBIDDEN, SIGNATURE, quoted
from .vtu import FrameWriter

_FRAME_NAME = re.compile(r"frame_([0-9]{6}|[1-9][0-9]{6,})\.vtu")

# The index is rewritten once it lacks one frame in this many, so that its cost stays linear.
_INDEX_LAG = 500


def _is_ours(file: Path) -> bool:
    if file.is_symlink() or not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(SIGNATURE)) == SIGNATURE


class SeriesWriter:
    """An `Observer` that writes the frames at the sorted `times` as the run passes them.

    The frames of ``run.pvd`` go to ``run_frames/``. Nothing on disk changes before `start`.
    """

    def __init__(self, path: str | os.PathLike[str], times: Array | Sequence[float]) -> None:
        self.path = output_path(path, ".pvd")
        if FORBIDDEN.search(self.path.name):
            raise ValueError(
                f"the output path {self.path.name!r} has characters that a .pvd file cannot "
                "hold; choose another name"
            )
        # run.pvd and run.PVD can be two files, and must not share their frames.
        label = self.path.stem if self.path.suffix == ".pvd" else self.path.name
        self.folder = self.path.with_name(f"{label}_frames")
        self.times = np.unique(real_array("frames", times))
        require_writable(self._frame_path(0))
        for index, file in self._existing_frames().items():
            if index < len(self.times) and not _is_ours(file):
                raise ValueError(
                    f"the output would overwrite {str(file)!r}, which is not a frame of an "
                    "earlier run; move that file or choose another path"
                )
        self._frames = FrameWriter()
        self._entries: list[str] = []
        self._indexed = 0

    def start(self, initial: Frame) -> None:
        """Replace any earlier series at this path, and write `initial` if its time is wanted."""
        self._clear()
        if len(self._due(initial.t)):
            self._append(initial)

    def observe(self, slab: Slab) -> None:
        """Write the frames with t0 < t ≤ t1."""
        for t in self._due(slab.t1):
            self._append(slab.at(min(float(t), slab.t1)))

    def close(self) -> None:
        """Make sure that the index names every frame written."""
        if self._indexed < len(self._entries):
            self._write_index()

    def copy(self, history: History) -> None:
        """Write the whole series from a finished run, in place of `start` and `observe`."""
        self._clear()
        for t in self.times:
            self._append(history.frame(float(t)))

    def _due(self, t: float) -> Array:
        """The times up to `t`, or within round-off of it, whose frames are not yet written."""
        span = self.times[-1] - self.times[0] if len(self.times) else 0
        reach = t + 1e-12 * span + 4 * np.spacing(abs(t))
        return self.times[len(self._entries) : np.searchsorted(self.times, reach, "right")]

    def _frame_path(self, index: int) -> Path:
        return self.folder / f"frame_{index:06d}.vtu"

    def _existing_frames(self) -> dict[int, Path]:
        matches = ((_FRAME_NAME.fullmatch(file.name), file) for file in self.folder.glob("*.vtu"))
        return {int(match[1]): file for match, file in matches if match}

    def _clear(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._entries = []
        self._write_index()
        for file in (
            *filter(_is_ours, self._existing_frames().values()),
            *self.folder.glob(UNFINISHED),
            *self.path.parent.glob(unfinished_pattern(self.path)),
        ):
            file.unlink(missing_ok=True)

    def _append(self, frame: Frame) -> None:
        index = len(self._entries)
        file = self._frame_path(index)
        self._frames.write(frame, file)
        time, name = float(self.times[index]), quoted(f"{self.folder.name}/{file.name}")
        self._entries.append(f'<DataSet timestep="{time!r}" part="0" file={name}/>\n')
        count = index + 1
        if (count - self._indexed) * _INDEX_LAG >= count or count == len(self.times):
            self._write_index()

    def _write_index(self) -> None:
        with atomic_write(self.path) as file:
            file.write(SIGNATURE + b'<VTKFile type="Collection" version="1.0">\n<Collection>\n')
            file.write("".join(self._entries).encode())
            file.write(b"</Collection>\n</VTKFile>\n")
        self._indexed = len(self._entries)


def save_series(
    history: History, path: str | os.PathLike[str], frames: int | Sequence[float] | None = None
) -> None:
    """Write a finished run as a time series; `frames` is a count or a sequence of kept times."""
    writer = SeriesWriter(path, history.frame_times(frames))
    try:
        writer.copy(history)
    finally:
        writer.close()
