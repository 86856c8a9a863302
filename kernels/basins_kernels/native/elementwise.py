"""The rule of all operations that work element by element."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax import lax

from basins_kernels.native import scalars
from basins_kernels.native.arrays import (
    Array,
    Complex,
    Element,
    select,
)
from basins_kernels.native.functions import FUNCTIONS
from basins_kernels.native.graph import Node
from basins_kernels.native.rules import computed, result_of, rule, spread
from basins_kernels.native.scalars import DOUBLE, apply, convert, operate


def _scalar_rule(interpreter: Any, eqn: Any) -> Callable[..., Element]:
    name, dtype, graph = eqn.primitive.name, np.dtype(result_of(eqn).dtype), interpreter.graph

    def widely(*args: Node) -> Node:
        wide = [graph.convert(a, DOUBLE) for a in args]
        if name in FUNCTIONS:
            return graph.convert(interpreter.on_nodes(FUNCTIONS[name], *wide), dtype)
        # The library reads a number's bits, and would not take a subnormal one for zero.
        wide = [select(apply("eq", a, 0), a * 0, a) for a in wide]
        return graph.convert(
            graph.node("library", DOUBLE, *wide, detail=scalars.LIBRARY[name]), dtype
        )

    if name in FUNCTIONS or (name in scalars.LIBRARY and dtype.kind == "f"):
        return widely
    even = eqn.params.get("rounding_method") == lax.RoundingMethod.TO_NEAREST_EVEN
    special: dict[str, Callable[..., Element]] = {
        "add_any": partial(operate, "add"),
        "square": lambda a: operate("mul", a, a),
        "integer_pow": lambda a: scalars.power(a, eqn.params["y"], dtype),
        "round": partial(apply, "roundeven" if even else "round"),
        "select_n": scalars.choose,
        "complex": Complex,
        "convert_element_type": lambda a: convert(a, dtype),
        "bitcast_convert_type": lambda a: graph.node("bitcast", dtype, a),
    }
    return special.get(name) or partial(operate, name)


@rule(*scalars.REAL, *scalars.COMPLEX, *scalars.LIBRARY, *FUNCTIONS, "add_any", "square", "round")
@rule("integer_pow", "select_n", "complex", "convert_element_type", "bitcast_convert_type")
def _elementwise(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    function, out = _scalar_rule(interpreter, eqn), result_of(eqn)
    if eqn.primitive.name == "convert_element_type" and args[0].dtype == out.dtype:
        return args[0]
    operands = [spread(a, out.shape, range(len(a.shape))) for a in args]
    return computed(out, lambda index: function(*(a.at(index) for a in operands)), operands, True)
