"""A portfolio's tail risk: the same margins and correlations, with and without tail dependence."""

import jax
import numpy as np

import jaxcop as jc

LEVEL, DRAWS = 0.001, 400_000


def expected_shortfall(model, key):
    """The mean loss of an equally weighted portfolio on its worst days."""
    returns = np.asarray(model.sample(key, DRAWS)).mean(-1)
    return -returns[returns <= np.quantile(returns, LEVEL)].mean()


def main():
    data_key, risk_key = jax.random.split(jax.random.key(0))
    correlation = [[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]]
    margins = [jc.margins.Normal(0, scale) for scale in (0.010, 0.015, 0.020)]
    returns = np.asarray(jc.Joint(jc.StudentT(correlation, 3), margins).sample(data_key, 2500))

    fitted_margins = [jc.margins.Normal(column.mean(), column.std()) for column in returns.T]
    risks = {}
    for family in (jc.StudentT, jc.Gaussian):
        result = jc.fit(family, returns, stderr=False)
        risks[family.__name__] = risk = expected_shortfall(jc.Joint(result.copula, fitted_margins), risk_key)
        print(f"{family.__name__:9} AIC {result.aic:8.1f}   expected shortfall at {LEVEL:.1%}: {risk:.2%}")
    return risks


if __name__ == "__main__":
    main()
