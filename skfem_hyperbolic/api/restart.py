"""Writing a run's checkpoints, and going on from one."""

import time
from collections.abc import Callable
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..adapt.control import Planner
from ..adapt.plan import Plan
from ..adapt.saving import planner_arrays, restore_planner, sweep_arrays
from ..arrays import Array
from ..driver.identity import Identity, digest
from ..driver.observers import Traces
from ..driver.record import Record
from ..driver.schedule import Span
from ..io.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from ..linalg.team import Team
from ..methods.protocol import State, Stats
from ..slabs.protocol import Frame, Slab
from ..space.fields import Fields

_SECONDS = 120.0
_MARCHED = (
    "times",
    "scheduled",
    "asked_until",
    "energy",
    "state",
    "trace_times",
    "traces",
    "frame_times",
    "meshes",
)


def _meshes_digest(plan: Plan | None, slabs: int) -> str:
    return (
        ""
        if plan is None
        else digest(plan.times[: slabs + 1], *(m % 2**50 for m in plan.meshes[:slabs]))
    )


class Restart:
    """A run's checkpoint file. Once `watch` is called, it is an `Observer` that writes it."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        identity: Identity,
        span: Span,
        team: Team,
        stats: Callable[[], Stats],
    ) -> None:
        if not isinstance(checkpoint, Checkpoint):
            raise TypeError(
                f'checkpoint must be a Checkpoint, as in Checkpoint("run.npz"), not {checkpoint!r}'
            )
        self._path, self._every = Path(checkpoint.path).expanduser().absolute(), checkpoint.every
        self._identity, self._span, self._team, self._stats = identity, span, team, stats
        self._count, self._clock = 0, time.monotonic()
        self._planned: dict[str, Array] = {}
        self._marched: dict[str, Array] = {}
        self.stored = stored = read_checkpoint(self._path)
        if stored is None:
            return
        if (cause := identity.difference(stored)) is not None:
            raise stored.refusal(f"is of another run: {cause}")
        first, reached = (
            stored["sample_times"][0],
            stored["times"][-1] if "times" in stored else span.t0,
        )
        if abs(first - span.t0) > span.noise or reached > span.t1 + span.noise:
            raise stored.refusal(f"goes from t = {first:g} to {reached:g}, not within this run")
        self._marched = {name: stored[name] for name in _MARCHED if "times" in stored}

    def earlier_stats(self) -> Stats:
        """What the run had cost up to the checkpoint."""
        values = self.stored["stats"].tolist() if self.stored else []
        return Stats(*(type(f.default)(v) for f, v in zip(fields(Stats), values, strict=False)))  # type: ignore[misc]

    def _due(self) -> bool:
        self._count += 1
        if self._every is not None:
            return self._count % self._every == 0
        return bool(self._team.max(time.monotonic() - self._clock > _SECONDS))

    def _write(self, past: Array) -> None:
        if self._team.rank == 0:
            arrays = self._identity.arrays(past) | self._planned | self._marched
            write_checkpoint(self._path, arrays | {"stats": np.array(astuple(self._stats()))})
        self._clock = time.monotonic()

    def _same_ends(self, theirs: Array, ours: Array) -> bool:
        return len(ours) == len(theirs) and np.abs(ours - theirs).max() <= self._span.noise

    def _other_ends(self) -> ValueError:
        assert self.stored is not None
        return self.stored.refusal("is of another run: its slabs end at other times")

    def attach(self, planner: Planner) -> None:
        """Let `planner` go on from the checkpoint."""
        planner.save_best = lambda: sweep_arrays("adapt/best", planner)
        if self.stored is not None:
            theirs, ours = self.stored["adapt/ends"], planner.setting.ends
            last = min(theirs[-1], ours[-1]) - self._span.noise
            if not self._same_ends(theirs[theirs < last], ours[ours < last]):
                raise self._other_ends()
            restore_planner(planner, self.stored)

    def planned(self, planner: Planner) -> None:
        """Called after each slab of planning."""
        if planner.failure is None and (self._due() or planner.done):
            self._planned = planner_arrays(planner)
            longest = max(
                planner.sweep.plan.times,
                (planner.plan or planner.sweep.plan).times,
                key=lambda times: times[-1],
            )
            self._write(np.array(longest))

    def remaining(
        self, ends: Array, plan: Plan | None, default: Callable[[float], Array] | None
    ) -> Array | None:
        """The slab ends after the checkpoint, or `None` if the run starts afresh.

        If the user left the steps open, ``default(t)`` gives slab ends from any time on.
        """
        if not self._marched:
            return None
        past, noise = self._marched["times"], self._span.noise
        if plan is not None and _meshes_digest(plan, len(past) - 1) != str(self._marched["meshes"]):
            return None
        if plan is None and not self._same_ends(
            self._marched["scheduled"], ends[ends <= past[-1] + noise]
        ):
            # Without steps, a run may only go beyond one that had them, and not stand in for it.
            asked = self._marched["asked_until"]
            if default is None or (asked.size and abs(asked[0] - ends[-1]) <= noise):
                raise self._other_ends()
            if past[-1] < ends[-1] - noise:
                ends = default(float(past[-1]))
        return ends[ends > past[-1] + noise]

    def state(self, stepper: Any, energy: float) -> State:
        """The stored state. `energy` is the initial one, which must be the stored run's too."""
        assert self.stored is not None
        if not np.isclose(energy, self._marched["energy"][0], rtol=1e-8, atol=0):
            raise self.stored.refusal("is of another run: its initial energy differs")
        vector = self._marched["state"]
        vector = vector[self._numbers(stepper)] if self._team.size > 1 else vector
        return stepper.resume(float(self._marched["times"][-1]), vector)

    @staticmethod
    def _numbers(stepper: Any) -> Array:
        """Where the entries of a rank's state lie in the state of the whole mesh."""
        own = stepper.state_space.space.fields
        whole = Fields([space.whole() for space in own.spaces])
        return own.join(
            [index[s.halo.whole_numbers] for index, s in zip(whole.index, own.spaces, strict=True)]
        )

    def watch(
        self,
        stepper: Any,
        record: Record,
        traces: Traces,
        writer: Any,
        ends: Array,
        plan: Plan | None,
    ) -> None:
        """Take what the checkpoints of the march are made from."""
        self._stepper, self._record, self._traces = stepper, record, traces
        self._writer, self._ends, self._plan = writer, ends, plan
        self._count, self._saved = record.slab_count, record.slab_count
        if plan is not None and not self._planned and self.stored is not None:
            self._planned = {k: v for k, v in self.stored.items() if k.startswith("adapt/")}

    def start(self, initial: Frame) -> None:
        pass

    def observe(self, slab: Slab) -> None:
        if self._due():
            self.save()

    def close(self) -> None:
        pass

    def save(self) -> None:
        """Write the run as far as it has got, unless that is written."""
        record, team = self._record, self._team
        if record.slab_count == self._saved:
            return
        state, times = self._stepper.export(record.state), record.times
        if team.size > 1:
            numbers, values = team.collect(self._numbers(self._stepper)), team.collect(state)
            if numbers is not None:
                state = np.empty(numbers.max() + 1)
                state[numbers] = values
        self._marched = {
            "times": times,
            "scheduled": self._ends[self._ends <= times[-1] + self._span.noise],
            "asked_until": np.array([self._span.t1] if self._span.steps else []),
            "energy": record.energy,
            "state": state,
            "trace_times": self._traces.times,
            "traces": self._traces.values,
            "frame_times": np.empty(0) if self._writer is None else self._writer.written,
            "meshes": np.array(_meshes_digest(self._plan, record.slab_count)),
        }
        self._write(times)
        self._saved = record.slab_count
