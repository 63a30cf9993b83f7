# Sweep SLAM on ROS 2 Jazzy.
#
#   docker build -t sweep_slam .
#   docker run --rm -it --network host --ipc host sweep_slam
FROM ros:jazzy

RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/*

SHELL ["/bin/bash", "-c"]
WORKDIR /opt/sweep_ws
COPY . src/sweep_slam

# ROS is compiled against the system's NumPy, so pip must keep that one. colcon runs on the
# environment's Python, which the nodes then start with.
RUN python3 -m venv --system-site-packages /opt/sweep_venv \
    && /opt/sweep_venv/bin/pip install --no-cache-dir ./src/sweep_slam \
        "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')" \
    && source /opt/ros/jazzy/setup.bash \
    && /opt/sweep_venv/bin/python -m colcon build \
    && ln -s /opt/sweep_venv/bin/sweep-slam /usr/local/bin/

# So that containers start at once. The nodes run colcon's copy, which has a cache of its own.
RUN source install/setup.bash && sweep-slam compile

ENTRYPOINT ["/bin/bash", "-c", "source /opt/sweep_ws/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "sweep_slam", "slam.launch.py"]
