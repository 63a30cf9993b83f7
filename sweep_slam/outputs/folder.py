"""Writes the files of a result."""

from contextlib import suppress
from pathlib import Path

from PIL import Image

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
    folder, mapped = Path(folder), result.map
    make_folder(folder)
    write_tum(folder / "trajectory.tum", tum_rows(result.stamps, result.poses, result.tilts))
    if result.state is not None:
        write_state(folder / "state.npz", result)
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
    write_json(folder / "run.json", report)


def _write_mosaic(path: Path, mosaic: Raster) -> dict[str, object]:
    with atomic_file(path) as file:
        Image.fromarray(mosaic.cells[::-1]).save(file, format="png")
    return {"image": path.name, "resolution": mosaic.resolution, "origin": mosaic.origin}
