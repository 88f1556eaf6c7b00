"""Fit, check and sample: how likely is a quarter of very weak growth and a jump in unemployment at once?"""

from pathlib import Path

import jax
import numpy as np

import jaxcop as jc

TAIL, DRAWS = 0.05, 1_000_000


def main():
    table = np.genfromtxt(Path(__file__).with_name("macro_demo.csv"), delimiter=",", names=True)
    x = table[["gdp_growth", "unemployment_change"]]

    # Growth and unemployment move against each other, most of all in recessions.
    result = jc.fit(jc.rotate(jc.Gumbel(1.5), 90), x)
    print(result, jc.check(result.copula), sep="\n\n", end="\n\n")

    u = result.copula.sample(jax.random.key(0), DRAWS)
    simulated = float(((u[:, 0] <= TAIL) & (u[:, 1] > 1 - TAIL)).mean())
    exact = float(result.copula.volume([0, 1 - TAIL], [TAIL, 1]))
    print(f"P(growth in its lowest {TAIL:.0%} and the rise in unemployment in its highest {TAIL:.0%})")
    print(f"  from {DRAWS:,} samples  {simulated:.5f} +- {np.sqrt(simulated * (1 - simulated) / DRAWS):.5f}")
    print(f"  exact                   {exact:.5f}")
    print(f"  if independent          {TAIL**2:.5f}")
    return simulated, exact


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
