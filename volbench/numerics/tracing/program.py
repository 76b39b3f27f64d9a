"""A graph as instructions on registers of sixteen lanes, and the kernel that carries them out day after day."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volbench.numerics.kernels.jit import kernel
from volbench.numerics.kernels.simd import WIDTH, load, splat, sqrt, store, workspace
from volbench.numerics.tracing.graph import Graph, Node, Op


class Carried(NamedTuple):
    """The places in a graph of a state's value before a pass, of its first value, and of its value after a pass."""

    before: int
    first: int
    after: int


class Program:
    """One pass computes the `outputs` and moves the `carried` state on. What no pass changes is computed once.

    All are places in the graph. The `fixed` inputs stay for all passes, and each pass reads the `varying` ones.
    reading, writing: whether those inputs and the outputs have a value for each lane, or one for all.
    """

    def __init__(
        self,
        graph: Graph,
        fixed: Sequence[int],
        varying: Sequence[int],
        carried: Sequence[Carried],
        outputs: Sequence[int],
        reading: Op,
        writing: Op,
    ) -> None:
        self._inputs, self._outputs, self._states = len(varying), len(outputs), len(carried)
        self._writes_lanes = writing is Op.WRITE_LANES
        nodes = _needed(graph, [*outputs, *(place for state in carried for place in state[1:])])
        nodes |= {place: Node(reading, value=slot) for slot, place in enumerate(varying) if place in nodes}
        given = [*(state.before for state in carried), *fixed]
        constants = [place for place, node in nodes.items() if node.op is Op.CONSTANT]
        self._constants = np.array([nodes[place].value for place in constants])[:, None]
        self._given = len(given)
        builder = _Builder([*given, *constants], nodes, {*varying, *(state.before for state in carried)})
        self._setup = builder.setup(carried)
        self._body = builder.body(carried, outputs, writing)
        self._registers = builder.count

    def run(self, fixed: np.ndarray, source: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and the first lane's state after the last pass.

        fixed: (inputs, 1 or WIDTH). source: (passes, inputs), or by lane (inputs, passes, WIDTH).
        The outputs are (passes, outputs), or by lane (outputs, passes, WIDTH).
        """
        registers = workspace(max(self._registers, 64))
        registers[self._states : self._given] = fixed
        registers[self._given : self._given + len(self._constants)] = self._constants
        sink = np.empty((self._outputs, passes, WIDTH) if self._writes_lanes else (passes, self._outputs))
        flat = np.array(source, dtype=float, order="C").reshape(-1)
        _execute(self._setup, registers, 1, flat, self._inputs, sink.reshape(-1), self._outputs)
        _execute(self._body, registers, passes, flat, self._inputs, sink.reshape(-1), self._outputs)
        return sink, registers[: self._states, 0]


def _needed(graph: Graph, results: Sequence[int]) -> dict[int, Node]:
    """The nodes behind the results, in order."""
    needed = set(results)
    for place in range(max(results), -1, -1):
        if place in needed:
            needed.update(graph.nodes[place].operands)
    return {place: graph.nodes[place] for place in sorted(needed)}


class _Builder:
    """Gives each node a register, which is used again once nothing needs its value. The first are for the `given`."""

    def __init__(self, given: Sequence[int], nodes: dict[int, Node], varying: set[int]) -> None:
        self.register, self.count = {place: at for at, place in enumerate(given)}, len(given)
        self._steady, self._moving = dict[int, Node](), dict[int, Node]()
        for place, node in nodes.items():
            if place in varying or not varying.isdisjoint(node.operands):
                varying.add(place)
            if place not in self.register:
                (self._moving if place in varying else self._steady)[place] = node

    def setup(self, carried: Sequence[Carried]) -> np.ndarray:
        code = []
        for place, node in self._steady.items():
            self.register[place], self.count = self.count, self.count + 1
            code.append(self._instruction(node, self.register[place]))
        code += [(Op.COPY, at, self.register[state.first], 0, 0) for at, state in enumerate(carried)]
        return np.array(code, dtype=np.int32).reshape(-1, 5)

    def body(self, carried: Sequence[Carried], outputs: Sequence[int], writing: Op) -> np.ndarray:
        states = {state.before for state in carried}
        # A state that is handed on unchanged is set aside first, since its own register is overwritten.
        aside = {-1 - state.after: Node(Op.COPY, (state.after,)) for state in carried if state.after in states}
        after = [-1 - state.after if state.after in states else state.after for state in carried]
        nodes = aside | _merged(self._moving, {*outputs, *after})
        slots: dict[int, list[int]] = {}
        for slot, place in enumerate(outputs):
            slots.setdefault(place, []).append(slot)
        last_use = {operand: at for at, node in enumerate(nodes.values()) for operand in node.operands}
        kept, free = {place: at for at, place in enumerate(after)}, list[int]()
        code: list[tuple[int, ...]] = [
            (writing, slot, self.register[p], 0, 0) for p in slots if p not in nodes for slot in slots[p]
        ]
        for at, (place, node) in enumerate(nodes.items()):
            done = {p for p in node.operands if last_use[p] == at and p in nodes and p not in kept}
            free += [self.register[p] for p in done]
            if place in kept and last_use.get(carried[kept[place]].before, -1) <= at:
                self.register[place] = kept[place]
            elif free:
                self.register[place] = free.pop()
            else:
                self.register[place], self.count = self.count, self.count + 1
            code.append(self._instruction(node, self.register[place]))
            code += [(writing, slot, self.register[place], 0, 0) for slot in slots.get(place, ())]
            if place not in last_use and place not in kept:
                free.append(self.register[place])
        code += [(Op.COPY, at, self.register[p], 0, 0) for at, p in enumerate(after) if self.register[p] != at]
        return np.array(code, dtype=np.int32).reshape(-1, 5)

    def _instruction(self, node: Node, target: int) -> tuple[int, ...]:
        operands = [self.register[place] for place in node.operands] or [int(node.value)]
        return (node.op, target, *operands, 0, 0)[:5]


def _merged(nodes: dict[int, Node], results: set[int]) -> dict[int, Node]:
    """With each product that only one sum uses merged into that sum."""
    uses, merged = Counter(place for node in nodes.values() for place in node.operands), dict(nodes)
    for place, node in nodes.items():
        if node.op not in (Op.ADD, Op.SUBTRACT):
            continue
        for term, product in (node.operands, node.operands[::-1]) if node.op is Op.ADD else (node.operands,):
            if product in nodes and nodes[product].op is Op.MULTIPLY and uses[product] == 1 and product not in results:
                op = Op.ADD_PRODUCT if node.op is Op.ADD else Op.SUBTRACT_PRODUCT
                merged[place] = Node(op, (*merged.pop(product).operands, term))
                break
    return merged


@kernel
def _execute(
    code: np.ndarray, r: np.ndarray, passes: int, source: np.ndarray, inputs: int, sink: np.ndarray, outputs: int
) -> None:
    for t in range(passes):
        for i in range(len(code)):
            op, to, a, b, c = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4]
            if op == Op.ADD_PRODUCT:
                store(r, to, load(r, c) + load(r, a) * load(r, b))
            elif op == Op.SUBTRACT_PRODUCT:
                store(r, to, load(r, c) - load(r, a) * load(r, b))
            elif op == Op.MULTIPLY:
                store(r, to, load(r, a) * load(r, b))
            elif op == Op.ADD:
                store(r, to, load(r, a) + load(r, b))
            elif op == Op.SUBTRACT:
                store(r, to, load(r, a) - load(r, b))
            elif op == Op.DIVIDE:
                store(r, to, load(r, a) / load(r, b))
            elif op == Op.SQRT:
                store(r, to, sqrt(load(r, a)))
            elif op == Op.COPY:
                store(r, to, load(r, a))
            elif op == Op.READ_SHARED:
                store(r, to, splat(source[t * inputs + a]))
            elif op == Op.READ_LANES:
                store(r, to, load(source, a * passes + t))
            elif op == Op.WRITE_FIRST:
                sink[t * outputs + to] = r[a, 0]
            elif op == Op.WRITE_LANES:
                store(sink, to * passes + t, load(r, a))
            elif op == Op.LESS:
                for lane in range(WIDTH):
                    r[to, lane] = 1.0 if r[a, lane] < r[b, lane] else 0.0
            elif op == Op.SELECT:
                for lane in range(WIDTH):
                    r[to, lane] = r[b, lane] if r[a, lane] != 0 else r[c, lane]
            else:
                for lane in range(WIDTH):
                    r[to, lane] = _function(op, r[a, lane], r[b, lane])


@kernel
def _function(op: int, x: float, y: float) -> float:
    if op == Op.EXP:
        return np.exp(x)
    if op == Op.LOG:
        return np.log(x)
    if op == Op.POWER:
        return np.power(x, y)
    if op == Op.TANH:
        return np.tanh(x)
    if op == Op.SIN:
        return np.sin(x)
    if op == Op.COS:
        return np.cos(x)
    if op == Op.ARCTAN:
        return np.arctan(x)
    if op == Op.TRUNCATE:
        return np.trunc(x)
    return math.lgamma(x) if op == Op.LOG_GAMMA else math.erf(x)
