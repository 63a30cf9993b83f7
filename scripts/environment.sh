# shellcheck shell=bash
# Sourced by the other scripts: sets `root` and `venv`, and gives `install_package`.
#
#   PYTHON                  the interpreter that a new environment is made with (python3)
#   SWEEP_SLAM_VENV         the environment's folder (.venv in the checkout)
#   SWEEP_SLAM_REQUIREMENTS further requirements for pip, such as "numpy==1.26.4"

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${SWEEP_SLAM_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

ros_is_sourced() {
  [[ -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} ]]
}

# Makes the environment if there is none, and installs the checkout with these extras, as "[dev]".
install_package() {
  local wanted stamp=$venv/.installed$1 requirements
  if [[ ! -x $venv/bin/pip ]]; then
    # A ROS install takes some of its libraries from the system's Python.
    # shellcheck disable=SC2046
    "${PYTHON:-python3}" -m venv $(ros_is_sourced && echo --system-site-packages) "$venv"
    touch "$venv/COLCON_IGNORE"
  fi
  wanted="$root ${SWEEP_SLAM_REQUIREMENTS:-} $(cksum < "$root/setup.py")"
  [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return

  read -ra requirements <<< "${SWEEP_SLAM_REQUIREMENTS:-}"
  if ros_is_sourced; then
    # ROS is compiled against its own NumPy, so pip must not replace that.
    requirements+=("numpy==$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')")
  fi
  echo "Installing Sweep SLAM into $venv" >&2
  "$venv/bin/python" -m pip install --quiet --editable "$root$1" ${requirements[@]+"${requirements[@]}"}
  echo "$wanted" > "$stamp"
}
