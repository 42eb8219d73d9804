"""The best of many stations on both paths, a vector of them at a time. numba has no vector types, so it is
written for LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

STATIONS_A_VECTOR = 4
#: Every key of a station with room lies below this.
NO_ROOM = 2**30
_WORD = ir.IntType(32)
_VECTOR = ir.VectorType(_WORD, 2 * STATIONS_A_VECTOR)


@intrinsic  # type: ignore[untyped-decorator]
def least_keys(
    _: Any, state: Any, base: Any, lanes: Any, row: Any, vectors: Any, scale: Any, otherwise: Any
) -> Any:
    """For each path, the least of `otherwise` and of jobs * scale + position over the stations with room.

    Each row of `lanes` has a vector of capacities and one of positions. A station off the list has the
    capacity 0.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def vectors_of(index: int, offset: Any) -> Any:
            data = context.make_array(signature.args[index])(context, builder, arguments[index]).data
            return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())

        def shuffled(vector: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, _VECTOR(order))

        def spread(value: Any) -> Any:
            first = builder.insert_element(_VECTOR(None), builder.trunc(value, _WORD), _WORD(0))
            return shuffled(first, [0] * _VECTOR.count)

        def least(one: Any, other: Any) -> Any:
            return builder.select(builder.icmp_signed("<", one, other), one, other)

        index = arguments[3].type
        jobs, table = (
            vectors_of(0, arguments[1]),
            vectors_of(2, builder.mul(arguments[3], index(2 * _VECTOR.count))),
        )
        factor, worst = spread(arguments[5]), spread(arguments[6])
        best = cgutils.alloca_once_value(builder, worst)
        with cgutils.for_range(builder, arguments[4]) as loop:
            here, even = (
                builder.load(builder.gep(jobs, [loop.index]), align=4),
                builder.add(loop.index, loop.index),
            )
            capacity, position = (
                builder.load(builder.gep(table, [builder.add(even, index(i))]), align=4) for i in range(2)
            )
            keys = builder.select(
                builder.icmp_signed("<", here, capacity),
                builder.add(builder.mul(here, factor), position),
                worst,
            )
            builder.store(least(builder.load(best), keys), best)
        found = builder.load(best)
        for distance in (4, 2):  # the even lanes are the lower path's, on a little-endian machine
            found = least(found, shuffled(found, [lane ^ distance for lane in range(_VECTOR.count)]))
        ends = [builder.sext(builder.extract_element(found, _WORD(lane)), index) for lane in range(2)]
        return context.make_tuple(builder, signature.return_type, ends)

    whole = types.int64
    return types.UniTuple(whole, 2)(state, whole, lanes, whole, whole, whole, whole), generate
