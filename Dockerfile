# Sweep SLAM on ROS 2 Jazzy. Maps are saved under ~/maps/sweep_slam on the host. `docker stop`
# would kill the node after 10 s, which a large map may need to save.
#
#   docker build -t sweep_slam .
#   docker run --rm -it --network host --ipc host --stop-timeout 130 -v ~/maps:/maps sweep_slam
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
# Numba keys that cache on the CPU, so the code is made for any CPU of the architecture.
ENV NUMBA_CPU_NAME=generic
RUN source install/setup.bash && sweep-slam compile

ENV ROS_HOME=/maps ROS_LOG_DIR=/tmp/ros_log
VOLUME /maps

# On SIGTERM, launch ends without waiting for its nodes. It passes SIGINT on to them, but with a
# terminal only if it is told to: give --noninteractive in a command of your own too.
STOPSIGNAL SIGINT
ENTRYPOINT ["/bin/bash", "-c", "source /opt/sweep_ws/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "--noninteractive", "sweep_slam", "slam.launch.py"]
