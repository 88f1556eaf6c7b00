"""Two processes, each holding half the rows, reach one fit through JAX's distributed runtime.

Run with no arguments, it starts both on this machine. On a cluster, run `work` once on each host.
"""

import socket
import subprocess
import sys

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import jaxcop as jc

PROCESSES = 2


def all_rows():
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2000)


def work(coordinator, process):
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        coordinator, PROCESSES, process, coordinator_bind_address=coordinator, initialization_timeout=120
    )
    rows = NamedSharding(jax.make_mesh((jax.device_count(),), ("rows",)), PartitionSpec("rows"))
    x = jax.make_array_from_process_local_data(rows, np.split(all_rows(), PROCESSES)[process])
    result = jc.fit(jc.Frank, x)
    print(float(result.copula.theta), float(result.stderr.theta), flush=True)
    jax.distributed.shutdown()


def main():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        coordinator = f"127.0.0.1:{probe.getsockname()[1]}"
    commands = ([sys.executable, __file__, coordinator, str(process)] for process in range(PROCESSES))
    workers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    try:
        reports = [worker.communicate(timeout=300)[0].splitlines()[-1] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    for process, report in enumerate(reports):
        print(f"process {process}: theta and its standard error are {report}")
    return [[float(number) for number in report.split()] for report in reports]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        work(sys.argv[1], int(sys.argv[2]))
    else:
        main()
