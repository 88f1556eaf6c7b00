"""What a user sees and can do while waiting, in a real terminal."""

import os
import select
import signal
import subprocess
import sys

import pytest

pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")

# A likelihood that keeps rising, and an optimiser that creeps.
ENDLESS = """
import numpy as np, optax, jaxcop as jc
x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 100)
jc.fit(jc.Gumbel(9.0), x, optimizer=optax.sgd(1e-9), max_steps=10**9)
"""
SLOW_SELECTION = """
import numpy as np, jaxcop as jc
jc.select(np.random.default_rng(0).normal(size=(500, 2)), "all")
"""


def read_until(terminal, text):
    seen = ""
    while text not in seen and select.select([terminal], [], [], 120)[0]:
        seen += os.read(terminal, 4096).decode(errors="replace")
    return seen


@pytest.mark.parametrize(
    ("script", "line"),
    [(ENDLESS, "jaxcop: fit Gumbel > searching, step "), (SLOW_SELECTION, "jaxcop: select ")],
    ids=["fit", "select"],
)
def test_a_long_job_says_what_it_is_doing_and_stops_on_ctrl_c(script, line):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job ignores it
    with subprocess.Popen([sys.executable, "-c", heeding + script], stderr=theirs) as process:
        os.close(theirs)
        try:
            assert line in read_until(ours, line)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in read_until(ours, "KeyboardInterrupt")
            assert process.wait(60) != 0
        finally:
            process.kill()
            os.close(ours)


def test_nothing_is_written_to_a_pipe():
    script = "import time; from jaxcop._core.execution.progress import reported; reported(time.sleep)(2.5)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""
