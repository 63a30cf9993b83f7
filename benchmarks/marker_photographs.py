"""The real marker photographs, as a back end would be given them."""

from itertools import combinations

import cv2
import numpy as np
import yaml

from fastslam_lines.aruco import MarkerDetector
from fastslam_lines.parameters import MarkerParameters
from sweep_core.measurements import Picture

LOOKING_AHEAD = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


def ubiquity_still(data, name):
    folder = data / "aruco" / "ubiquity"
    camera = yaml.safe_load((folder / "camera.yaml").read_text())
    matrix = np.reshape(camera["camera_matrix"]["data"], (3, 3))
    distortion = np.array(camera["distortion_coefficients"]["data"])
    return Picture(0.0, _grey(folder / name), matrix, distortion, LOOKING_AHEAD)


def charuco_errors(data, name):
    """The ids found on the board, and the relative error of the distance between each two."""
    folder = data / "aruco" / "opencv"
    file = cv2.FileStorage(str(folder / "tutorial_camera_charuco.yml"), cv2.FILE_STORAGE_READ)
    lens = [file.getNode(key).mat() for key in ("camera_matrix", "distortion_coefficients")]
    detector = MarkerDetector(MarkerParameters(dictionary="DICT_6X6_250", size=0.02))
    found = {
        d.id: (d.range * np.cos(d.bearing), d.range * np.sin(d.bearing), d.height)
        for d in detector.detect(Picture(0.0, _grey(folder / name), *lens, LOOKING_AHEAD))
    }
    # Markers fill every other square of five columns.
    board = {i: 0.04 * np.array(divmod(2 * i + 1, 5)) for i in found}
    ratios = [
        np.linalg.norm(np.subtract(found[a], found[b])) / np.linalg.norm(board[a] - board[b])
        for a, b in combinations(found, 2)
    ]
    return sorted(found), np.abs(np.array(ratios) - 1)


def _grey(path):
    return cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
