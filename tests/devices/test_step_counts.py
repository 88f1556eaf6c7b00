"""An accelerator launches a loop's steps one after another, so their number bounds its speed."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.mlir import ir
from jax.interpreters.mlir import make_ir_context

import jaxcop as jc


def _operations(operation):
    return [child.operation for region in operation.regions for block in region.blocks for child in block.operations]


def _trip_count(loop):
    """The constant that the condition compares its counter with."""
    comparison = list(loop.regions[0].blocks[0].operations)[-1].operands[0].owner
    assert "LT" in str(comparison.attributes["comparison_direction"])
    return int(float(re.search(r"dense<(.*?)>", str(comparison.operands[1].owner.attributes["value"]))[1]))


def sequential_steps(fn, *arguments):
    """The most loop steps that the program for CUDA can take, with nested loops multiplied out."""
    text = jax.export.export(jax.jit(fn), platforms=("cuda",))(*arguments).mlir_module()
    with make_ir_context():
        module = ir.Module.parse(text)
        functions = {op.attributes["sym_name"].value: op for op in _operations(module.operation)}

        def steps(operation):
            if operation.name == "func.call":
                return steps(functions[operation.attributes["callee"].value])
            inside = sum(map(steps, _operations(operation)))
            return _trip_count(operation) * max(inside, 1) if operation.name == "stablehlo.while" else inside

        return steps(functions["main"])


def test_the_count_multiplies_nested_loops_and_follows_calls():
    inner = jax.jit(lambda x: lax.fori_loop(0, 7, lambda _, x: jnp.sin(x), x))
    assert sequential_steps(lambda x: inner(lax.fori_loop(0, 5, lambda _, x: inner(x), x)), 1.0) == 42


@pytest.mark.parametrize(("method", "dim", "most"), [("log_prob", 2, 0), ("log_prob", 5, 0), ("cdf", 5, 300)])
def test_student_t(method, dim, most):
    c = jc.StudentT((np.eye(dim) + 1) / 2, 4.0)
    assert sequential_steps(lambda c, u: getattr(c, method)(u), c, np.full(dim, 0.3)) <= most
