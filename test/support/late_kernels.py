"""Prints the kernels that a scenario compiles after `warm_up`. It needs a fresh process."""

import gc
import sys

from numba.core.dispatcher import Dispatcher

from sweep_slam import Mapper, load_settings
from sweep_slam.simulation.catalogue import build_simulation


def compiled():
    kernels = [item for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
    return {f"{k.py_func.__module__}.{k.__name__}{s}" for k in kernels for s in k.signatures}


if __name__ == "__main__":
    simulation = build_simulation(sys.argv[2])
    messages = list(simulation.messages([topic.name for topic in simulation.topics]))
    mapper = Mapper(load_settings(sys.argv[1], robot=simulation.profile))
    mapper.warm_up()
    before = compiled()
    mapper.push_all(messages)
    mapper.finish()
    mapper.result().map.draw_grid()
    for kernel in sorted(compiled() - before):
        print(kernel)
