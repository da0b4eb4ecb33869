"""One update of a rate at all its decays, as a few vector instructions.

The workspace has a column for each rate and decay. Beside R it holds a box of P and R in which no bound can be crossed,
so that most records need no look-up.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamproc.support.compiled import Floats

# The width of the vector, and the bits of the byte that `advance` returns. The settings allow no more.
MOST_DECAYS = 8
STATISTIC, FADE, DECAY, FROM_ESTIMATE, TO_ESTIMATE, FROM_STATISTIC, TO_STATISTIC = range(7)

_ROWS = TO_STATISTIC + 1
_VECTOR = ir.VectorType(ir.DoubleType(), MOST_DECAYS)
_NEGLIGIBLE = 1e-30  # Subnormal numbers would slow every later step.


def workspace_of(decayed: Floats, decays: tuple[float, ...]) -> Floats:
    """Every box is empty at first, except in the spare columns, where it holds everything.

    `decayed` holds R and its fade by rate and decay. The fade is the weight that R's starting value still has.
    """
    workspace, used = np.zeros((len(decayed), _ROWS, MOST_DECAYS)), len(decays)
    workspace[:, :DECAY, :used], workspace[:, DECAY, :used] = decayed.transpose(0, 2, 1), decays
    workspace[:, FROM_ESTIMATE::2, used:], workspace[:, TO_ESTIMATE::2, used:] = -1, 2
    return workspace


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    workspace, rate, hit, estimate = arguments
    data = context.make_array(signature.args[0])(context, builder, workspace).data
    own_rows = builder.gep(builder.bitcast(data, ir.ArrayType(_VECTOR, _ROWS).as_pointer()), [rate])
    places = [builder.gep(own_rows, [rate.type(0), rate.type(row)]) for row in range(_ROWS)]
    rows = [builder.load(place, align=8) for place in places]

    def spread(value: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), MOST_DECAYS)(None))

    def between(low: int, value: Any, high: int) -> Any:
        return builder.and_(builder.fcmp_ordered("<", rows[low], value), builder.fcmp_ordered("<", value, rows[high]))

    gain = builder.fmul(builder.fsub(_VECTOR(1.0), rows[DECAY]), spread(hit))
    statistic = builder.fadd(builder.fmul(rows[DECAY], rows[STATISTIC]), gain)
    for row, value in ((STATISTIC, statistic), (FADE, builder.fmul(rows[DECAY], rows[FADE]))):
        kept = builder.select(builder.fcmp_ordered(">", value, _VECTOR(_NEGLIGIBLE)), value, _VECTOR(None))
        builder.store(kept, places[row], align=8)
    inside = builder.and_(
        between(FROM_ESTIMATE, spread(estimate), TO_ESTIMATE), between(FROM_STATISTIC, statistic, TO_STATISTIC)
    )
    return builder.not_(builder.bitcast(inside, ir.IntType(MOST_DECAYS)))


def _advance(_context: Any, workspace: Any, rate: Any, hit: Any, estimate: Any) -> Any:
    """R <- d R + (1 - d) hit, and fade <- d fade. Returns one bit for each decay: whether P or R is outside its box."""
    return types.uint8(workspace, types.int64, types.float64, types.float64), _generate


advance: Any = intrinsic(_advance)
