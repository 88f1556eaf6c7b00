"""Text that was probably meant as numbers or dates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcop._frames.columns import remedy_for_text, spells_a_number

_DATE = re.compile(
    r"\s*(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})\b.*"
)
_AMOUNT = re.compile(r"\s*[$€£]?\s*[-+]?\d+\.\d+\s*\D{0,5}")
_FEWEST_LABELS, _MOST_READ = 10, 1000


def misreading(labels: Sequence[Any]) -> str | None:
    """What is wrong with such distinct labels, and the remedy."""
    texts = [label for label in labels[:: 1 + len(labels) // _MOST_READ] if isinstance(label, str)]
    if len(texts) < _FEWEST_LABELS:
        return None
    if np.mean([bool(_DATE.fullmatch(text)) for text in texts]) > 0.8:
        return (
            f"If {texts[len(texts) // 2]!r:.40} is a date, parse the column, as with pandas.to_datetime and its format."
        )
    if np.mean(list(map(spells_a_number, texts))) > 0.8:
        odd = next((label for label in labels if not spells_a_number(label)), None)
        if odd is not None:
            return f"It is text because of entries such as {odd!r:.40}. Mend them, or read them with na_values=."
    if np.mean([bool(_AMOUNT.fullmatch(text)) for text in texts]) > 0.8:
        return f"If {texts[len(texts) // 2]!r:.40} is an amount, convert the column to numbers."
    return remedy_for_text(np.array(texts, object), "") or None
