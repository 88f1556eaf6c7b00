"""The smaller results of the book and the papers. docs/sources.md says which is which."""

from jaxcop._theory.closed_sums import CornerSum, FergusonSum, KimeldorfSampson
from jaxcop._theory.cubic import cubic_sections
from jaxcop._theory.diagonals import bertino_quasi_copula, is_extreme_diagonal, on_both_diagonals, survival_diagonal
from jaxcop._theory.extensions import along_track, extend_subcopula, lowest_at
from jaxcop._theory.folding import fold, from_survival
from jaxcop._theory.quasi_copulas import envelopes, with_negative_mass
from jaxcop._theory.summands import split_ordinal_sum, split_permutations

__all__ = [
    "CornerSum",
    "FergusonSum",
    "KimeldorfSampson",
    "along_track",
    "bertino_quasi_copula",
    "cubic_sections",
    "envelopes",
    "extend_subcopula",
    "fold",
    "from_survival",
    "is_extreme_diagonal",
    "lowest_at",
    "on_both_diagonals",
    "split_ordinal_sum",
    "split_permutations",
    "survival_diagonal",
    "with_negative_mass",
]


def __dir__() -> list[str]:
    return __all__
