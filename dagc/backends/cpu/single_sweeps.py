"""The inner loops for one sample at a time, forward and backward. `single` describes the code."""

from typing import Generic

import numpy as np

from dagc.arrays import Array
from dagc.backends.cpu.operands import operand, pass_back
from dagc.backends.cpu.single import LANES, Run, Single, Step
from dagc.backends.tiles import MAX_PARENTS
from dagc.native.kernels import Kernel
from dagc.native.lanes import Planes
from dagc.native.pointers import Buffer, Ints, Pointer, Reals
from dagc.native.staging import Int, Variable, backwards, cases, integer, loop, when
from dagc.native.vectors import N, aligned_zeros

StagedSingle = Single[Ints, Reals, Int]
_HEIGHTS = range(1, MAX_PARENTS + 1)


def working_size(program: Single, gradient: bool) -> int:
    """How many numbers the working memory holds."""
    operands = (len(program.operands.term_start) + LANES - 1) // LANES * LANES
    return operands + (1 + gradient) * len(program.panels) + 2 * program.widest + gradient * program.total


def working_memory(program: Single, dtype: np.dtype, gradient: bool) -> Array:
    return aligned_zeros(working_size(program, gradient), dtype)


def _whole(count: Int) -> Int:
    """Rounded up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


class _Sweeps(Generic[N]):
    """Working memory is the operands, the panels, and two levels, which take turns. For the gradient
    those two hold derivatives; the derivatives by the panels follow, and then every level."""

    def __init__(self, program: StagedSingle, work: Buffer[N], gradient: bool) -> None:
        self.program = program
        self.gradient = gradient
        self.count = program.operands.term_start.length - 1
        self.operands = Planes(work, LANES)
        self.panels = self.operands + _whole(self.count + 1)
        self.levels = self.panels + program.panels.length
        self.by_panels = self.levels + 2 * program.widest
        self.tape = self.by_panels + program.panels.length
        self.zero = work.start.like.constant(0)

    def _run(self, r: Int) -> Run[Int]:
        return Run(*self.program.runs.reshaped(self.program.runs.length, 3).at(r).items(3))

    def forward(self, entries: Pointer[N], outputs: Pointer[N]) -> None:
        program = self.program
        coefficients = self.program.operands.coefficients
        for k in loop(self.count):
            self.operands[k] = operand(program.operands, entries, k)
        self.operands[self.count] = self.zero
        for k in loop(program.panels.length):
            self.panels[k] = self.operands[program.panels[k]]
        first = self.tape if self.gradient else self.levels
        first[0] = self.zero.constant(1)
        before, after = Variable(first), Variable(first + (LANES if self.gradient else program.widest))
        code, out = Variable(program.code.start), Variable(after.value)
        for r in loop(program.runs.length):
            run = self._run(r)
            for step in cases(run.step, Step):
                if step == Step.TILES:
                    for height in cases(run.terms, _HEIGHTS):
                        for _ in loop(run.repeats):
                            out.value.put_vector(0, self._tile(code.value, height, before.value))
                            code.value = code.value + 2 * height
                            out.value = out.value + LANES
                elif step == Step.SUMS:
                    for _ in loop(run.repeats):
                        total = Variable(self.zero)
                        for term in code.value.walk(run.terms, 2):
                            place, k = term.two(0)
                            total.value = after.value[place].times_real(coefficients[k], total.value)
                        out.value[0] = total.value
                        code.value = code.value + 2 * run.terms
                        out.value = out.value + 1
                else:
                    out.value = after.value + _whole(run.terms) if self.gradient else before.value
                    before.value = after.value
                    after.value = out.value
        for k in loop(program.results.length):
            outputs[k] = before.value[program.results[k]]

    def _tile(self, code: Pointer[Int], height: int, parents: Planes[N]) -> N:
        def factors(p: int) -> tuple[N, N]:
            place, at = code.two(2 * p)
            panel = self.panels.vector(at)
            return panel.widened(parents[place]), panel

        parent, panel = factors(0)
        total = parent * panel
        for parent, panel in map(factors, range(1, height)):
            total = parent.mul_add(panel, total)
        return total

    def _back_tile(
        self, code: Pointer[Int], height: int, flow: N, parents: Planes[N], by_parents: Planes[N]
    ) -> None:
        for p in range(height):
            place, panel = code.two(2 * p)
            by_parents[place] += (flow * self.panels.vector(panel)).sum_of_lanes()
            self.by_panels.put_vector(
                panel, flow.mul_add(flow.widened(parents[place]), self.by_panels.vector(panel))
            )

    def backward(self, sample: Buffer[N], by_entries: Pointer[N]) -> None:
        """While a level's runs are undone, ``left`` is how much of it they still have to cover."""
        program = self.program
        coefficients = self.program.operands.coefficients
        self.by_panels.clear(program.panels.length)
        by_before, by_after = Variable(self.levels), Variable(self.levels + program.widest)
        self.levels.clear(program.widest)
        with when(sample.length.equals(program.entries)):
            self.levels[program.results[0]] = self.zero.constant(1)
        for k in loop(sample.length - program.entries):  # equal outputs may share a place
            self.levels[program.results[k]] += sample[program.entries + k]
        last = self._run(program.runs.length - 1)
        before = Variable(self.tape + (program.total - _whole(last.terms)))
        code, left = Variable(program.code.start + program.code.length), Variable(integer(0))
        for r in backwards(program.runs.length):
            run = self._run(r)
            for step in cases(run.step, Step):
                if step == Step.TILES:
                    for height in cases(run.terms, _HEIGHTS):
                        for _ in loop(run.repeats):
                            code.value = code.value - 2 * height
                            left.value = left.value - LANES
                            flow = by_after.value.vector(left.value)
                            self._back_tile(code.value, height, flow, before.value, by_before.value)
                elif step == Step.SUMS:
                    for _ in loop(run.repeats):
                        code.value = code.value - 2 * run.terms
                        left.value = left.value - 1
                        flow = by_after.value[left.value]
                        lanes = by_after.value
                        for term in code.value.walk(run.terms, 2):
                            lanes[term[0]] = flow.times_real(coefficients[term[1]], lanes[term[0]])
                else:
                    by_before.value, by_after.value = by_after.value, by_before.value
                    before.value = before.value + -run.repeats
                    left.value = run.terms
                    by_before.value.clear(run.repeats)
        self.operands.clear(self.count)
        for k in loop(program.panels.length):
            self.operands[program.panels[k]] += self.by_panels[k]
        by_entries.fill(program.entries, self.zero)
        for k in loop(self.count):
            pass_back(program.operands, by_entries, k, self.operands[k])


@Kernel
def each_sample(
    program: StagedSingle, samples: Reals, out: Reals, rows: Reals, work: Reals, *, gradient: bool
) -> None:
    """The arguments are as for `kernel.in_lanes`. A sample's first output is NaN if an entry is not finite,
    even one that it does not depend on."""
    sweeps = _Sweeps(program, work, gradient)
    for index in loop(samples.length):
        sample = samples.at(index)
        outputs = out.start + index * program.results.length
        sweeps.forward(sample.start, outputs)
        for k in loop(sample.length * len(sample.start.like.words)):
            with when((sample.start.lanes()[k] * 0).nonzero()):
                outputs[0] = sweeps.zero.constant(np.nan)
        if gradient:
            sweeps.backward(sample, rows.at(index).start)
