"""A choice among many changing rates, for use inside kernels.

Each node of the tree holds, for each of its children, the sum of the rates before that child. One vector
comparison then picks a child and one vector addition changes a rate, with no branch for the processor to
guess. numba has no vector types, so those two steps are written for LLVM, which fits them to any machine.

Additions leave rounding behind. So the caller must rebuild a tree now and then, and must be ready for a
choice of a leaf whose rate is 0.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcmc_qn.core.arrays import Floats
from mcmc_qn.runtime.jit import inlined

_BITS = 3
FAN = 2**_BITS


def leaves_for(count: int) -> int:
    """The least power of the fan that is enough. A tree takes twice as many entries."""
    return int(FAN ** max(-(-(count - 1).bit_length() // _BITS), 1))


def _node(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(
        builder.gep(array.data, [arguments[1]]), ir.VectorType(ir.DoubleType(), FAN).as_pointer()
    )


def _spread(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, FAN), None)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(ir.IntType(32), FAN), None))


@intrinsic  # type: ignore[untyped-decorator]
def _last_at_most(_: Any, tree: Any, start: Any, level: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = builder.load(_node(context, builder, signature, arguments), align=8)
        passed = builder.bitcast(
            builder.fcmp_ordered("<=", sums, _spread(builder, arguments[2])), ir.IntType(FAN)
        )
        return builder.ctpop(builder.lshr(builder.zext(passed, ir.IntType(64)), ir.IntType(64)(1)))

    return types.uint64(tree, types.uint64, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _add_after(_: Any, tree: Any, start: Any, child: Any, change: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        node, children = _node(context, builder, signature, arguments), ir.VectorType(ir.IntType(64), FAN)
        is_after = builder.icmp_signed(">", children(list(range(FAN))), _spread(builder, arguments[2]))
        changes = builder.select(
            is_after, _spread(builder, arguments[3]), ir.Constant(node.type.pointee, None)
        )
        builder.store(builder.fadd(builder.load(node, align=8), changes), node, align=8)
        return context.get_dummy_value()

    return types.void(tree, types.uint64, types.uint64, types.float64), generate


@inlined
def pick(tree: Floats, root: Any, leaves: Any, level: float) -> Any:
    """The leaf at which the running sum of the rates passes `level`. Indices are unsigned."""
    node = np.uint64(1)
    while node < leaves:
        node <<= np.uint64(_BITS)
        node += _last_at_most(tree, root + node, level)
        level -= tree[root + node]
    return node - leaves


@inlined
def add(tree: Floats, root: Any, leaves: Any, leaf: Any, change: float) -> None:
    node = np.uint64(leaves + leaf)
    while node > np.uint64(1):
        child = node & np.uint64(FAN - 1)
        _add_after(tree, root + node - child, child, change)
        node >>= np.uint64(_BITS)
