"""Differentiable copulas in JAX. The names in `__all__` are the public interface."""

from jaxcop._analysis.axioms import check
from jaxcop._analysis.lattice import grid_volumes
from jaxcop._analysis.violations import validity_penalty
from jaxcop._constructions.symmetries import permute, reflect, rotate
from jaxcop._core.copula import Copula
from jaxcop._core.domains import Interval
from jaxcop._core.functions import Parametric
from jaxcop._core.module import parameter
from jaxcop._core.point import Point
from jaxcop._core.unconstrain import unconstrain
from jaxcop._families.basic import Comonotone, Countermonotone, Independence
from jaxcop._families.elliptical import *
from jaxcop._families.from_cdf import from_cdf
from jaxcop._inference.fitting import bootstrap, fit
from jaxcop._inference.likelihood import log_likelihood
from jaxcop._inference.ranks import pseudo_observations
from jaxcop._inference.selection import select
from jaxcop._public_archimedean import *
from jaxcop._public_constructions import *
from jaxcop._public_dependence import *
from jaxcop._public_families import *
from jaxcop._public_models import *
