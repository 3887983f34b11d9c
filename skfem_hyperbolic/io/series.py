"""Time series for ParaView: a ``.pvd`` index, and a folder of ``.vtu`` frames beside it.

A frame is whole before the index names it, and the index is emptied before an earlier run's
frames go. So the index is valid, and of one run, whenever the process is killed.
"""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ..arrays import Array, real_array
from ..linalg.team import SERIAL
from ..slabs.protocol import Frame, History, Slab
from ..space.geometry import Geometry
from .atomic import (
    UNFINISHED,
    atomic_write,
    output_path,
    remove_unfinished,
    require_writable,
    unfinished_pattern,
)
from .vtk_xml import FORBIDDEN, SIGNATURE, quoted, write_pieces
from .vtu import FrameWriter

_FRAME_NAME = re.compile(r"frame_([0-9]{6}|[1-9][0-9]{6,})(_[0-9]+)?\.p?vtu")

# The index is rewritten once it lacks one frame in this many, so that its cost stays linear.
_INDEX_LAG = 500


def _is_ours(file: Path) -> bool:
    if file.is_symlink() or not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(SIGNATURE)) == SIGNATURE


class SeriesWriter:
    """An `Observer` that writes the frames at the sorted `times` as the run passes them.

    The frames of ``run.pvd`` go to ``run_frames/``. Nothing on disk changes before `start`. In a
    distributed run, which `geometry` tells, each rank writes a piece of each frame, and rank 0
    names them in a ``.pvtu``.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        times: Array | Sequence[float],
        geometry: Geometry | None = None,
    ) -> None:
        self._team = SERIAL if geometry is None else geometry.team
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
        for index, file in self._existing_frames():
            if index < len(self.times) and not _is_ours(file):
                raise ValueError(
                    f"the output would overwrite {str(file)!r}, which is not a frame of an "
                    "earlier run; move that file or choose another path"
                )
        self._frames = FrameWriter()
        self._entries: list[str] = []
        self._indexed = 0
        #: Whether `restore` found frames gone, so that the slabs before it must be shown again
        self.frames_lost = False

    def start(self, initial: Frame) -> None:
        """Remove all other frames at this path, and write `initial` if its time is wanted."""
        self._clear()
        if not self._entries and len(self._due(initial.t)):
            self._append(initial)

    def arrays(self) -> dict[str, Array]:
        """The times of the frames so far."""
        return {"frame_times": self.times[: len(self._entries)]}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """Keep the frames of a checkpoint, if they are still there."""
        written = stored["frame_times"]
        files = [self._frame_path(index) for index in range(len(written))]
        files = [file if file.exists() else file.with_suffix(".pvtu") for file in files]
        past = len(self._due(stored["times"][-1]))
        present = all(map(_is_ours, files)) and (len(files) > 0 or not past)
        self.frames_lost = not all(self._team.gather(present))
        if not self.frames_lost:
            self.times = np.r_[written, self.times[past:]]
            self._entries = [self._entry(index, file) for index, file in enumerate(files)]

    def observe(self, slab: Slab) -> None:
        """Write the frames with t0 < t ≤ t1."""
        for t in self._due(slab.t1):
            self._append(slab.at(min(float(t), slab.t1)))

    def close(self, failed: bool = False) -> None:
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

    def _existing_frames(self) -> list[tuple[int, Path]]:
        matches = ((_FRAME_NAME.fullmatch(file.name), file) for file in self.folder.glob("*vtu"))
        return [(int(match[1]), file) for match, file in matches if match]

    def _clear(self) -> None:
        self._team.gather(None)
        if self._team.rank == 0:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._write_index()
            stale = (file for index, file in self._existing_frames() if index >= len(self._entries))
            for file in filter(_is_ours, stale):
                file.unlink(missing_ok=True)
            remove_unfinished(self.folder, UNFINISHED)
            for path in (self.path, self._frame_path(0)):
                remove_unfinished(self.path.parent, unfinished_pattern(path))
        self._team.gather(None)

    def _entry(self, index: int, file: Path) -> str:
        time = float(self.times[index])
        name = quoted(f"{self.folder.name}/{file.name}")
        return f'<DataSet timestep="{time!r}" part="0" file={name}/>\n'

    def _append(self, frame: Frame) -> None:
        index = len(self._entries)
        team = self._team
        file = self._frame_path(index)
        if team.size == 1:
            self._frames.write(frame, file)
        else:
            piece = file.with_stem(f"{file.stem}_{team.rank}")
            file = file.with_suffix(".pvtu")
            point_data = self._frames.write(frame, piece)
            pieces = team.gather(piece.name)
            if team.rank == 0:
                write_pieces(file, pieces, point_data)
        self._entries.append(self._entry(index, file))
        count = index + 1
        if (count - self._indexed) * _INDEX_LAG >= count or count == len(self.times):
            self._write_index()

    def _write_index(self) -> None:
        if self._team.rank > 0:
            return
        with atomic_write(self.path) as file:
            file.write(SIGNATURE + b'<VTKFile type="Collection" version="1.0">\n<Collection>\n')
            file.write("".join(self._entries).encode())
            file.write(b"</Collection>\n</VTKFile>\n")
        self._indexed = len(self._entries)


def save_series(
    history: History, path: str | os.PathLike[str], frames: int | Sequence[float] | None = None
) -> None:
    """Write a finished run as a time series; `frames` is a count or a sequence of kept times."""
    geometry = history.frame().geometry
    with geometry.together():
        writer = SeriesWriter(path, history.frame_times(frames), geometry)
        with closing(writer):
            writer.copy(history)
