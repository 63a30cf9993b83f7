"""Writes the files of a result."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image

from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import Raster
from sweep_slam.outputs.atomic import atomic_file, make_folder, write_json
from sweep_slam.outputs.calibration_file import write_calibration
from sweep_slam.outputs.keeping import remove_parts
from sweep_slam.outputs.landmarks import write_lines
from sweep_slam.outputs.map_server import write_map
from sweep_slam.outputs.picture import write_picture
from sweep_slam.outputs.state_file import write_state
from sweep_slam.outputs.tum import tum_rows, write_tum
from sweep_slam.result import Result
from sweep_slam.verdict.grading import doubted


def write_result(result: Result, folder: Path | str) -> None:
    """Write all files into `folder`, each atomically. Safe on any thread."""
    folder = Path(folder)
    make_folder(folder)
    write_tum(folder / "trajectory.tum", tum_rows(result.stamps, result.poses, result.tilts))
    with suppress(MapTooLargeError):  # writing the map says so, once the state is safe
        _ = result.map.grid  # drawn once, for both threads
    with ThreadPoolExecutor(1, "writing") as pool:  # compressing needs no GIL
        saved = (
            None if result.state is None else pool.submit(write_state, folder / "state.npz", result)
        )
        report = _write_others(result, folder)
    if saved is not None:
        saved.result()
    write_json(folder / "run.json", report)


def _write_others(result: Result, folder: Path) -> dict[str, Any]:
    """Gives the content of `run.json`, which is written last."""
    mapped = result.map
    for number, part in result.parts.items():
        write_result(part, folder / f"part-{number}")
    with suppress(OSError):
        remove_parts(folder, keep=result.parts)
    write_map(folder / "map.yaml", mapped.grid)
    report = dict(result.judged().report)
    if mapped.segments is not None:
        write_lines(folder / "lines.json", mapped.segments, mapped.markers or [])
    if mapped.topology is not None:
        write_json(folder / "topology.json", mapped.topology)
    if mapped.draw_mosaic is not None:
        report["mosaic"] = _write_mosaic(folder / "mosaic.png", mapped.draw_mosaic())
    source = Path(report.get("recording", "")).name
    title = f"{source}: {result.backend}" if source else result.backend
    verdict = report.get("verdict", {})
    title += f", {verdict['grade']}" if verdict else ""
    write_picture(folder / "map.png", mapped, result.poses, title, doubted(result.stamps, verdict))
    write_calibration(folder / "calibration.yaml", report.get("calibration", {}))
    for number, other in result.other_passes.items():
        write_result(other, folder / f"pass-{number}")
    return report


def _write_mosaic(path: Path, mosaic: Raster) -> dict[str, object]:
    with atomic_file(path) as file:
        Image.fromarray(mosaic.cells[::-1]).save(file, format="png")
    return {"image": path.name, "resolution": mosaic.resolution, "origin": mosaic.origin}
