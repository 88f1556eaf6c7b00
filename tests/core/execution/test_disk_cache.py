import os
import subprocess
import sys

import pytest

import jaxcop as jc

SCRIPT = """
import collections, sys, jax, numpy as np, jaxcop as jc
jax.numpy.zeros(3) + 1  # JAX has looked for a cache before there is one
jc.enable_disk_cache(sys.argv[1])
events = collections.Counter()
jax.monitoring.register_event_listener(lambda event, **_: events.update([event.rpartition("/")[2]]))
result = jc.fit(jc.Gumbel, np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], int(sys.argv[2])))
print(events["cache_hits"], events["cache_misses"])
"""


def test_a_second_run_compiles_nothing(tmp_path):
    environment = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}

    def hits_and_misses(rows):
        command = [sys.executable, "-c", SCRIPT, tmp_path / "new" / "folder", rows]
        return [*map(int, subprocess.run(command, capture_output=True, check=True, env=environment).stdout.split())]

    hits, misses = hits_and_misses("100")
    assert hits == 0 < misses
    assert hits_and_misses("150") == [misses, 0]


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=r"Cannot keep compiled programs in .*file.*Pass another folder"):
        jc.enable_disk_cache(tmp_path / "file" / "cache")
