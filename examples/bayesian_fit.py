"""The posterior of a copula's parameter and of Kendall's tau, by NUTS. Needs the `numpyro` extra.

The data are US quarterly growth in output and in investment. Their ranks stand in for the
margins, so the interval leaves out the margins' uncertainty and is a little too narrow.
"""

from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import jaxcop as jc
from jaxcop.numpyro import CopulaDistribution


def model(u):
    tau = numpyro.sample("tau", dist.Uniform(0, 0.95))
    theta = numpyro.deterministic("theta", 1 / (1 - tau))
    with numpyro.plate("quarters", len(u)):
        numpyro.sample("u", CopulaDistribution(jc.Gumbel(theta)), obs=u)


def observations():
    table = np.genfromtxt(Path(__file__).with_name("macro_demo.csv"), delimiter=",", names=True)
    return jc.pseudo_observations(np.stack([table["gdp_growth"], table["investment_growth"]], -1))


def main():
    sampler = MCMC(NUTS(model), num_warmup=300, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.key(0), observations())
    draws = sampler.get_samples()
    for name, values in draws.items():
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
        print(f"{name}: {median:.3f}, with 95% between {low:.3f} and {high:.3f}")
    return draws


if __name__ == "__main__":
    main()
