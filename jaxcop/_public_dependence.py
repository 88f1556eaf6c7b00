"""Public names: dependence."""

from jaxcop._analysis.measures import (
    blomqvist_beta,
    kendall_distribution,
    kendall_tau,
    pairwise,
    spearman_rho,
    tail_dependence,
)

__all__ = ["blomqvist_beta", "kendall_distribution", "kendall_tau", "pairwise", "spearman_rho", "tail_dependence"]
