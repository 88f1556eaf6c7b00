"""Public names: dependence."""

from jaxcop._analysis.bounds import bounds_given
from jaxcop._analysis.distances import chatterjee_xi, hoeffding_phi, lp_distance, schweizer_wolff_sigma, sup_distance
from jaxcop._analysis.measures import (
    blomqvist_beta,
    concordance,
    gideon_hollister,
    gini_gamma,
    kendall_distribution,
    kendall_tau,
    spearman_footrule,
    spearman_rho,
)
from jaxcop._analysis.pairwise import pairwise
from jaxcop._analysis.properties import dependence_properties, is_more_concordant
from jaxcop._analysis.tails import tail_dependence
from jaxcop._constructions.empirical import Empirical
from jaxcop._models.aggregates import maximum_cdf, minimum_cdf, sum_bounds, value_at_risk_bounds
from jaxcop._models.copula_integral import copula_integral
from jaxcop._models.regression import median_regression, quantile_regression

__all__ = [
    "Empirical",
    "blomqvist_beta",
    "bounds_given",
    "chatterjee_xi",
    "concordance",
    "copula_integral",
    "dependence_properties",
    "gideon_hollister",
    "gini_gamma",
    "hoeffding_phi",
    "is_more_concordant",
    "kendall_distribution",
    "kendall_tau",
    "lp_distance",
    "maximum_cdf",
    "median_regression",
    "minimum_cdf",
    "pairwise",
    "quantile_regression",
    "schweizer_wolff_sigma",
    "spearman_footrule",
    "spearman_rho",
    "sum_bounds",
    "sup_distance",
    "tail_dependence",
    "value_at_risk_bounds",
]
