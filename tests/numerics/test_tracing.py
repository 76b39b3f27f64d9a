"""A traced function gives what NumPy gives."""

import math
from math import lgamma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from volbench.numerics.tracing.arrays import Symbols, symbolic
from volbench.numerics.tracing.graph import Graph, Op, Untraceable
from volbench.numerics.tracing.program import Carried, Program
from volbench.numerics.tracing.recording import along_branches, for_symbols


def traced(function, cases):
    """The function's results for each (matrix, vector) of sixteen cases, from one pass of its program."""
    graph, n = Graph(Symbols), len(cases[0][1])
    inputs = np.array(graph.inputs(n * n + n), dtype=object)

    def call():
        matrix, vector = symbolic(inputs[n:].reshape(n, n).copy()), symbolic(inputs[:n].copy())
        return list(np.ravel(np.asarray(for_symbols(function)(matrix, vector), dtype=object)))

    outputs = graph.places(along_branches(graph, call))
    program = Program(graph, [], graph.places(inputs), (), outputs, Op.READ_LANES, Op.WRITE_LANES)
    source = np.array([np.r_[vector, matrix.ravel()] for matrix, vector in cases]).T
    return program.run(np.empty((0, 1)), source, 1)[0][:, 0].T


def masked(a, v):
    v[v > 0] = 0
    v *= 2
    return v


def looped(a, v):
    out = np.zeros((len(v), len(v)))
    for i in range(len(v)):
        for j in range(len(v)):
            out[i, j] += a[i, j] * max(v[i], v[j], 0.1) + math.sqrt(abs(float(v[i])))
    return out


def branching(a, v):
    if v[0] > 0 and v[1] > 0:
        return a
    return -a if v.sum() < 0 else a.T


def helper(x):
    return np.array([x[0], 1.0], dtype=float) * math.exp(x[1])


FUNCTIONS = [
    masked,
    looped,
    branching,
    lambda a, v: helper(v),
    lambda a, v: (3 * v).astype(int),
    lambda a, v: a.T @ np.outer(v, v) @ a + np.diag(v) - np.diag(np.diag(a)) * np.trace(a),
    lambda a, v: np.linalg.solve(a, v),
    lambda a, v: np.linalg.solve(a @ a.T + np.eye(3), a),
    lambda a, v: np.linalg.inv(a),
    lambda a, v: [np.linalg.det(a), *np.linalg.slogdet(a), np.linalg.det(a @ a.T), np.linalg.norm(a)],
    lambda a, v: np.linalg.cholesky(a @ a.T + np.identity(3)),
    lambda a, v: np.where(v < 0, v, 0) + np.minimum(v, 0) * (v <= 0) + np.clip(v, -0.5, 0.5) + v.clip(0, 1),
    lambda a, v: (
        (v < 0).astype(float) + (v >= 0).astype(int) * np.sign(v) + ((v < 0) & ~(a[0] < 0)) + ((v < 0) | (v > 1))
    ),
    lambda a, v: (
        np.exp(v) + np.log(v**2) + np.abs(v) ** 1.5 + np.abs(v) ** v + 2**v + v**-2 + np.tanh(v) + np.log1p(v * v)
    ),
    lambda a, v: np.sin(v) * np.cos(v) + np.arctan(v) + special.ndtr(v) + special.expit(v) + lgamma(1 + v[0] ** 2),
    lambda a, v: [a.sum(), a.mean(), np.mean(v), a.max(), np.min(a), np.prod(v), np.std(v), v.dot(v), np.any(v > 1)],
    lambda a, v: np.einsum("ij,j->i", a, v) + np.sum(a, axis=0) + np.cumsum(v) + a.max(axis=1),
    lambda a, v: np.concatenate([v[1:], v[:1], np.tril(a).ravel(), np.kron(v, v), np.roll(v, 1), np.zeros_like(v)]),
    lambda a, v: np.sqrt(np.diag(a @ a.T)) + np.sqrt(v @ v) + np.where(v[0] > 0, v, -v) + np.ones(3) / v[1],
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=range(len(FUNCTIONS)))
def test_a_function_gives_what_numpy_gives(function):
    random = np.random.default_rng(0)
    cases = [(random.standard_normal((3, 3)), random.standard_normal(3)) for _ in range(16)]
    cases[0][0][0, 0] = 0  # Elimination must choose another pivot.
    expected = [np.ravel(np.asarray(function(a.copy(), v.copy()), dtype=float)) for a, v in cases]
    np.testing.assert_allclose(traced(function, cases), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, v: np.linalg.eigvalsh(a), "linalg.eigvalsh is not among"),
        (lambda a, v: special.kv(1, v), "kv is not among"),
        (lambda a, v: a[int(v[0])], "needs its value"),
        (lambda a, v: [1 if x > 0 else 0 for x in a.flat], "more than 6 conditions"),
    ],
)
def test_what_cannot_be_traced_is_named(function, message):
    with pytest.raises(Untraceable, match=message):
        traced(function, [(np.eye(3), np.ones(3))] * 16)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_a_random_recursion_keeps_its_state_whatever_registers_are_shared(data):
    operations = [
        lambda x, y, z: x + y,
        lambda x, y, z: x * y - z,
        lambda x, y, z: z - x * y,
        lambda x, y, z: x * x + y,
    ]
    recipe = [
        (data.draw(st.sampled_from(operations)), *(data.draw(st.integers(0, 5 + made)) for _ in range(3)))
        for made in range(data.draw(st.integers(0, 8)))
    ]
    after, shown = ([data.draw(st.integers(0, 5 + len(recipe))) for _ in range(3)] for _ in range(2))

    def numbers(state, parameter, row):
        found = [*state, parameter, row, 0.25]
        for operation, *places in recipe:
            found.append(operation(*(found[place] for place in places)))
        return found

    graph = Graph(Symbols)
    *state, parameter, row = graph.inputs(5)
    places = graph.places(numbers(state, parameter, row))
    first = graph.places([parameter, 0.1, parameter * parameter])
    carried = list(map(Carried, places[:3], first, [places[at] for at in after]))
    program = Program(
        graph, places[3:4], places[4:5], carried, [places[at] for at in shown], Op.READ_SHARED, Op.WRITE_FIRST
    )
    rows, state, expected = np.array([[0.2], [-0.3], [0.15]]), [0.3, 0.1, 0.09], []
    for (value,) in rows:
        found = numbers(state, 0.3, value)
        expected.append([found[at] for at in shown])
        state = [found[at] for at in after]
    outputs, last = program.run(np.array([[0.3]]), rows, len(rows))
    np.testing.assert_allclose([*outputs, last], [*expected, state], rtol=1e-9, atol=1e-12)
