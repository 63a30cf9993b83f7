"""Writes the files of a result into an empty folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image

from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import Raster
from sweep_slam.outputs.atomic import WriteError, atomic_file, write_json
from sweep_slam.outputs.calibration_file import write_calibration
from sweep_slam.outputs.landmarks import write_lines
from sweep_slam.outputs.map_server import write_map
from sweep_slam.outputs.picture import write_picture
from sweep_slam.outputs.state_file import write_state
from sweep_slam.outputs.tum import tum_rows, write_tum
from sweep_slam.result import Result
from sweep_slam.verdict.grading import doubted


def draft_result(result: Result, folder: Path) -> Exception | None:
    """Gives what stopped a map from being drawn, which must not cost the paths and the states."""
    folder.mkdir(exist_ok=True)
    inner = {f"part-{number}": part for number, part in result.parts.items()}
    inner |= {f"pass-{number}": other for number, other in result.other_passes.items()}
    failures = [draft_result(each, folder / name) for name, each in inner.items()]
    write_tum(folder / "trajectory.tum", tum_rows(result.stamps, result.poses, result.tilts))
    with suppress(MapTooLargeError):  # writing the map says so
        _ = result.map.grid  # drawn once, for both threads
    with ThreadPoolExecutor(1, "writing") as pool:  # compressing needs no GIL
        state = result.state is not None and pool.submit(write_state, folder / "state.npz", result)
        try:
            report = _write_maps(result, folder)
        except (WriteError, OSError):
            raise
        except Exception as error:
            return error
        finally:
            if state:
                state.result()
    write_json(folder / "run.json", report)
    return next(filter(None, failures), None)


def _write_maps(result: Result, folder: Path) -> dict[str, Any]:
    """Gives the content of `run.json`, which is written last."""
    mapped = result.map
    write_map(folder / "map.yaml", mapped.grid)
    report = dict(result.judged().report)
    report["first_stamp"] = result.first_stamp
    report["passes"] = list(result.other_passes)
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
    return report


def _write_mosaic(path: Path, mosaic: Raster) -> dict[str, object]:
    with atomic_file(path) as file:
        Image.fromarray(mosaic.cells[::-1]).save(file, format="png")
    return {"image": path.name, "resolution": mosaic.resolution, "origin": mosaic.origin}
