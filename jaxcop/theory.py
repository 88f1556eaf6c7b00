"""The smaller results of the book and the papers. docs/sources.md says which is which."""

from jaxcop._theory.association import cross_product_ratio, generalized_gamma, rho_bounds
from jaxcop._theory.closed_sums import CornerSum, FergusonSum, KimeldorfSampson
from jaxcop._theory.components import components, support
from jaxcop._theory.cubic import cubic_sections
from jaxcop._theory.diagonals import bertino_quasi_copula, is_extreme_diagonal, on_both_diagonals, survival_diagonal
from jaxcop._theory.extensions import along_track, extend_subcopula, lowest_at
from jaxcop._theory.folding import fold, from_survival
from jaxcop._theory.generator_criteria import dependence_criteria, family_order, generator_limit, order_criteria
from jaxcop._theory.grid_properties import positive_dependence, shape_properties
from jaxcop._theory.level_sets import c_power, joint_kendall_distribution, level_curve_mass
from jaxcop._theory.nesting import can_nest, nest
from jaxcop._theory.operations import operation_bounds, radial_bounds
from jaxcop._theory.pearson import distance_bounds, pearson_bounds, pearson_correlation
from jaxcop._theory.processes import chapman_kolmogorov_gap, markov_process
from jaxcop._theory.quasi_copulas import envelopes, with_negative_mass
from jaxcop._theory.recovery import as_associative, recover_generator
from jaxcop._theory.summands import split_ordinal_sum, split_permutations

__all__ = [
    "CornerSum",
    "FergusonSum",
    "KimeldorfSampson",
    "along_track",
    "as_associative",
    "bertino_quasi_copula",
    "c_power",
    "can_nest",
    "chapman_kolmogorov_gap",
    "components",
    "cross_product_ratio",
    "cubic_sections",
    "dependence_criteria",
    "distance_bounds",
    "envelopes",
    "extend_subcopula",
    "family_order",
    "fold",
    "from_survival",
    "generalized_gamma",
    "generator_limit",
    "is_extreme_diagonal",
    "joint_kendall_distribution",
    "level_curve_mass",
    "lowest_at",
    "markov_process",
    "nest",
    "on_both_diagonals",
    "operation_bounds",
    "order_criteria",
    "pearson_bounds",
    "pearson_correlation",
    "positive_dependence",
    "radial_bounds",
    "recover_generator",
    "rho_bounds",
    "shape_properties",
    "split_ordinal_sum",
    "split_permutations",
    "support",
    "survival_diagonal",
    "with_negative_mass",
]


def __dir__() -> list[str]:
    return __all__
