"""Cells of any type as floats, so that one table holds them and whole-array steps compare them."""

import functools
import math
import zlib

import numpy as np

from streamproc.checks.seen import NO_TEXT, Cells
from streamproc.detection.breakage import is_null_word, spelling_key
from streamproc.state.health import TEXT
from streamproc.support.compiled import Floats

# A text's code has, from the top: a 1, its style, a hash of its spelling key, and a hash of the text itself.
STYLE_BITS, _HASH_BITS = 5, 23
_HAS_DIGIT = 16
_LARGEST = float(np.finfo(np.float32).max)


def encoded(cells: Cells, texts: dict[float, str]) -> Floats:
    """The texts are added to `texts`."""
    table = np.clip(cells.numbers, -_LARGEST, _LARGEST).astype(np.float32).astype(float) + 0.0  # No negative zero.
    is_text = cells.words != NO_TEXT
    if len(words := cells.words[is_text]):
        codes = np.zeros(len(cells.texts))
        for number in np.flatnonzero(np.bincount(words)).tolist():
            codes[number] = code = _code(cells.texts[number])
            if code >= TEXT:
                texts[code] = cells.texts[number]
        table[is_text] = codes[words]
    table[np.isnan(table)] = np.nan  # One pattern of bits.
    return np.asarray(table)


def keys_of(texts: Floats) -> Floats:
    return np.asarray(texts // (TEXT * 2**_HASH_BITS) % 2**_HASH_BITS)


def styles_of(texts: Floats) -> Floats:
    """Texts of one style agree in their case, in having digits, and in their length modulo 4."""
    return np.asarray(texts // (TEXT * 4**_HASH_BITS) % 2**STYLE_BITS)


def have_digits(texts: Floats) -> bool:
    return bool((styles_of(texts) >= _HAS_DIGIT).all())


@functools.lru_cache(4096)
def _code(text: str) -> float:
    if is_null_word(text):
        return math.nan
    code = 2**STYLE_BITS + _HAS_DIGIT * any(map(str.isdigit, text)) + 8 * text.isupper() + 4 * text.islower()
    code += len(text) % 4
    for each in (spelling_key(text), text):
        code = (code << _HASH_BITS) + zlib.crc32(each.encode()) % 2**_HASH_BITS
    return float(TEXT * code)
