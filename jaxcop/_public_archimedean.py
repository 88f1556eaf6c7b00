"""Public names: archimedean."""

from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.base import Archimedean
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe

__all__ = ["AliMikhailHaq", "Archimedean", "Clayton", "Frank", "Gumbel", "Joe"]
