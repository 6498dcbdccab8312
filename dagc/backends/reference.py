"""The definition of a graph's value, computed in whatever it is given: anything that adds and multiplies,
with itself and with integers and fractions."""

import numbers
from fractions import Fraction

import numpy as np

from dagc.arguments.batches import Batch, Result
from dagc.arrays import Array
from dagc.backends.base import Evaluator
from dagc.errors import DagcError
from dagc.ir import Graph


class ReferenceEvaluator(Evaluator):
    def _batch(self, given: dict[str, object], gradient: bool) -> Batch:
        return Batch(self._specs[gradient], given, exact=True, broadcasts=self._graph._broadcasts)

    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]:
        dtype = np.result_type(*batch.arrays.values())
        dtype = np.result_type(dtype, np.float64) if dtype.kind in "fc" else np.dtype(object)
        values, gradients = self._results(batch.size, gradient, dtype)
        row = np.empty((1, self._width(gradient)), dtype)
        for sample in range(batch.size):
            batch.fill(row, sample)
            entries, weights = np.split(_unbounded(row[0]), [self._entries])
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    outputs, gradients[sample] = _sweep(self._graph, entries, weights, gradient)
            except (TypeError, OverflowError) as error:
                raise DagcError(f"the inputs mix numbers that cannot be combined: {error}") from None
            values.reshape(batch.size, -1)[sample] = _unbounded(outputs)
        return values, gradients


def _unbounded(array: Array) -> Array:
    """Among objects, whole numbers become Python's, which neither wrap round nor carry a denominator."""
    if array.dtype != object:
        return array
    whole = [int(x.numerator) if isinstance(x, numbers.Rational) and x.denominator == 1 else x for x in array]
    if any(x != x or abs(x) == np.inf for x in whole if isinstance(x, numbers.Number)):  # type: ignore[arg-type]
        raise DagcError("an input is not finite, or the value overflows")
    return np.fromiter(whole, object)


def _summed(size: int, index: Array, terms: Array) -> Array:
    """The sum of the terms with each index, or 0 if it has none."""
    total = np.zeros(size, terms.dtype)
    is_first = np.zeros(len(index), bool)
    is_first[np.unique(index, return_index=True)[1]] = True
    total[index[is_first]] = terms[is_first]
    np.add.at(total, index[~is_first], terms[~is_first])
    return total


def _sweep(graph: Graph, entries: Array, weights: Array, gradient: bool) -> tuple[Array, Array]:
    """The outputs for one sample, and any derivatives of their weighted sum. One value needs no weight."""
    dtype = entries.dtype

    def number(value: Fraction) -> Result:
        if dtype.kind != "O":
            return dtype.type(value.numerator) / value.denominator
        return value.numerator if value.denominator == 1 else value

    coefficients = np.array([number(c) for c in graph.coefficients], dtype)
    owner = np.repeat(np.arange(len(graph.operands)), [len(terms) for terms in graph.operands])
    entry = np.array([k for terms in graph.operands for k, _ in terms], int)
    factor = np.array([number(w) for terms in graph.operands for _, w in terms], dtype)
    operands = _unbounded(_summed(len(graph.operands), owner, entries[entry] * factor))
    values = [np.ones(graph.levels[0].width, dtype)]
    for level in graph.levels[1:]:
        terms = operands[level.operand] * coefficients[level.coefficient] * values[-1][level.parent]
        values.append(_summed(level.width, level.child, terms))
    if not gradient:
        return values[-1], entries[:0]

    by_node = weights if graph.output_shape else np.ones(1, dtype)
    by_operand = np.zeros(len(operands), dtype)
    for level, parents in zip(graph.levels[:0:-1], values[-2::-1]):
        flow = by_node[level.child] * coefficients[level.coefficient]
        np.add.at(by_operand, level.operand, flow * parents[level.parent])
        by_node = _summed(len(parents), level.parent, operands[level.operand] * flow)
    return values[-1], _summed(len(entries), entry, by_operand[owner] * factor)
