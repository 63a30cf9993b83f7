"""Maps a whole recording."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sweep_core.errors import InputError
from sweep_core.measurements import RadarSweep, Scan
from sweep_slam.backends import DEFAULT_BACKEND, find_backend
from sweep_slam.compiling.first_run import Stopwatch, first_run
from sweep_slam.mapper import Mapper
from sweep_slam.messages import IMAGE, POINT_CLOUD, TYPES_BY_ROLE, Message, Role, topic_names
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.recording import Recording
from sweep_slam.recordings.topic_choice import candidates, choose_topics, with_sources
from sweep_slam.result import Result
from sweep_slam.settings import load_settings
from sweep_slam.verdict.grading import with_reasons

# Messages are read, and then mapped, in batches: taking turns less often spares the processor's
# caches. Batches grow with the run, so that a short one can still be interrupted.
_FIRST_BATCH, _LARGEST_BATCH, _MOST_IMAGES = 64, 1024, 16
_OBJECTS_PER_COLLECTION = 50 * _LARGEST_BATCH
_BULKY = {POINT_CLOUD, *TYPES_BY_ROLE[Role.RADAR], *TYPES_BY_ROLE[Role.IMAGE]}
_INCOMPLETE = "The rest of the recording is not in the map."


def map_recording(
    recording: Path | str | Recording,
    backend: str = DEFAULT_BACKEND,
    *,
    robot: str | None = None,
    preset: str | None = None,
    config: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    resume: Path | str | None = None,
    localize: Path | str | None = None,
    initial_pose: Sequence[float] | None = None,
    on_warning: Callable[[str], None] | None = None,
    on_progress: Callable[[float], bool | None] | None = None,
) -> Result:
    """Do what `sweep-slam run` does, short of writing files. Raises `InputError`.

    `on_progress` is given the share done. If it returns true, mapping stops there.
    """
    load = partial(
        load_settings, backend, robot=robot, preset=preset, config=config, overrides=overrides
    )
    load()  # refuse early
    with open_recording(recording) as opened, ExitStack() as stack:
        implied = {**_laser_in_place_of_radar(opened, backend), **opened.implied}
        settings = load(implied=implied)
        passes: list[Result] = []
        mapper = Mapper(
            settings,
            seed=seed,
            resume=resume,
            localize=localize,
            initial_pose=initial_pose,
            on_restart=passes.append,
        )
        topics = choose_topics(opened, mapper.pipeline.roles, settings.shared.topics, mapper.warn)
        names = [name for listed in topics.values() for name in topic_names(listed)]
        mapper.pipeline.expected_scans = topic_names(topics.get(Role.SCAN, ""))
        later = ["loop closure"] * settings.shared.loop_closure.enabled + ["drawing"]
        compiler = stack.enter_context(first_run(later))
        try:
            with _old_objects_frozen():
                seconds, stopped = _feed(mapper, opened, names, passes, on_progress, compiler)
        finally:  # only now is it known which warnings were symptoms of what has been corrected
            for text in mapper.warnings:
                if on_warning:
                    on_warning(text)
        counts, complete = mapper.pipeline.counts, not stopped
        if not mapper.sweeps and not passes and complete:
            causes = [*filter(None, map(counts.outage, names)), *opened.warnings]
            raise InputError(" ".join([f"{opened.path} holds no readable scans.", *causes]))
        if not mapper.has_returns and complete:
            raise InputError(
                f"The {mapper.sweeps} sweeps of {opened.path} hold no usable return. The sensor "
                f"was covered or off, or its range limits are wrong: see sweep-slam info."
            )
        for name in opened.undecodable.keys() & names:
            counts.add_undecoded(name, opened.undecodable[name])
        result = _joined([*passes, mapper.result()])
        faults = [*mapper.pipeline.reasons(), *([f"{stopped} {_INCOMPLETE}"] if stopped else [])]
        report = {**result.report, "verdict": with_reasons(result.report["verdict"], faults)}
        used = {role.value: topic for role, topic in topics.items()}
        if scan_topics := result.report["metrics"].get("scan_topics"):
            used[Role.SCAN.value] = ",".join(scan_topics)
        extra = {"estimator_seconds": seconds, "complete": complete, "topics": used}
        return replace(result, report={"recording": str(opened.path), **extra, **report})


def _laser_in_place_of_radar(recording: Recording, backend: str) -> dict[str, str]:
    """A back end that takes either reads the laser, if that is all there is."""
    inputs = find_backend(backend).backend_class().inputs
    lasers, radars = (candidates(recording.topics, role) for role in (Role.SCAN, Role.RADAR))
    has_radar = any(topic.type != IMAGE or "cam" not in topic.name for topic in radars)
    if RadarSweep in inputs and Scan in inputs and lasers and not has_radar:
        shortest = min((topic.name for topic in lasers), key=len)
        return {"topics.scan": with_sources(recording, [shortest])[0]}
    return {}


def _feed(
    mapper: Mapper,
    recording: Recording,
    topics: list[str],
    passes: list[Result],
    on_progress: Callable[[float], bool | None] | None,
    compiler: Stopwatch,
) -> tuple[float, str]:
    """Map the recording, from its start again after each correction.

    Returns the CPU seconds spent estimating, less the `compiler`'s, and why it stopped, if early.
    """
    seconds, again, stopped, farthest = 0.0, True, "", 0

    def rewind() -> None:
        nonlocal again
        again = True
        passes.clear()

    def timed(work: Callable[[], object]) -> None:
        nonlocal seconds
        began = time.thread_time() - compiler.seconds
        work()
        seconds += time.thread_time() - compiler.seconds - began

    mapper.rewind_by(rewind)
    while again:
        again, stopped, read = False, "", 0
        try:
            for batch in _batches(recording.with_transforms(topics)):
                timed(partial(mapper.push_all, batch))
                read += len(batch)
                farthest = max(farthest, read)
                if again:
                    break
                # An interruption waits until all that had been mapped is mapped again.
                if on_progress and on_progress(recording.progress) and read == farthest:
                    stopped = f"The run was interrupted after {mapper.sweeps} scans."
                    mapper.rewind_by(None)
                    break
        except InputError as error:
            if not mapper.sweeps:
                raise
            stopped = f"Mapping stopped after {mapper.sweeps} scans. {error}"
        if not again:
            timed(mapper.finish)
    timed(mapper.backend.trajectory)
    for text in filter(None, (stopped, *recording.warnings)):
        mapper.warn(text)
    return seconds, stopped


def _batches(messages: Iterator[Message]) -> Iterator[list[Message]]:
    batch: list[Message] = []
    size, images = _FIRST_BATCH, 0
    for message in messages:
        batch.append(message)
        images += message.type in _BULKY
        if len(batch) >= size or images >= _MOST_IMAGES:
            yield batch
            batch, size, images = [], min(size + size // 8, _LARGEST_BATCH), 0
    yield batch


@contextmanager
def _old_objects_frozen() -> Iterator[None]:
    """Or garbage collection would walk the compiler's objects, and each batch several times."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


def _joined(passes: list[Result]) -> Result:
    """The map of the longest pass, with the poses of all."""
    if len(passes) == 1:
        return passes[0]
    longest = max(passes, key=lambda result: len(result.stamps))
    stamps = np.concatenate([result.stamps for result in passes])
    tilts = [np.zeros_like(r.poses) if r.tilts is None else r.tilts for r in passes]
    return replace(
        longest,
        stamps=stamps,
        poses=np.vstack([result.poses for result in passes]),
        tilts=None if longest.tilts is None else np.vstack(tilts),
        report={**longest.report, "scans": len(stamps), "warnings": passes[-1].report["warnings"]},
        other_passes={n: r for n, r in enumerate(passes, start=1) if r is not longest},
    )
