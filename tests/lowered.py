"""What compiled code would ask of a GPU, read from its StableHLO."""

import collections
import math

import equinox as eqx
import jax
from jax.extend.mlir import ir


def for_cuda(function, arguments):
    """The module of one of `numerics.compiling`'s functions, at these arguments."""
    arrays, static = eqx.partition(arguments, eqx.is_array)
    leaves, tree = jax.tree.flatten(arrays)

    def flat(*leaves):
        return jax.tree.leaves(function.__wrapped__(*eqx.combine(jax.tree.unflatten(tree, leaves), static)))

    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    return jax.jit(flat).trace(*shapes).lower(lowering_platforms=("cuda",)).compiler_ir()


def census(module):
    """How often one call runs each of: a loop's `iteration`, a `wait` for the host, and each custom call.

    The host must read the condition of a branch, and that of a loop whose count is not a constant.
    """
    functions = {ir.StringAttr(each.attributes["sym_name"]).value: each for each in _inside(module.operation)}

    def count(operation):
        name, times, found = operation.name, 1, collections.Counter()
        if name == "func.call":
            return count(functions[ir.FlatSymbolRefAttr(operation.attributes["callee"]).value])
        if name == "stablehlo.custom_call":
            found[ir.StringAttr(operation.attributes["call_target_name"]).value] += 1
        if name in ("stablehlo.case", "stablehlo.if"):
            found["wait"] += 1
        if name == "stablehlo.while":
            times = _trips(operation)
            found.update(iteration=times, wait=times == math.inf)
        for inner in _inside(operation):
            found.update({key: times * number for key, number in count(inner).items() if number})
        return +found

    return count(functions["main"])


def _inside(operation):
    return [each.operation for region in operation.regions for block in region for each in block]


def _trips(loop):
    """A scan compares its counter, which starts at zero, with a constant. Any other loop has no bound here."""
    condition = [each.operation for each in loop.regions[0].blocks[0]]
    if [each.name for each in condition] != ["stablehlo.constant", "stablehlo.compare", "stablehlo.return"]:
        return math.inf
    limit = condition[0].attributes["value"]
    return limit[0] if isinstance(limit, ir.DenseIntElementsAttr) else math.inf
