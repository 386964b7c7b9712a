"""The primal step of `proxsep.solver.updates`, on compiled kernels and in place."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from proxsep.kernels import entries, pair
from proxsep.plan.building.elimination import Elimination
from proxsep.plan.fast.blocks import flat_stages, for_blocks, in_blocks, part_of, scratch
from proxsep.plan.fast.compiled_stft import dense
from proxsep.plan.fast.matching import Match
from proxsep.solver import Problem, Term
from proxsep.solver.problem import Vectors
from proxsep.solver.updates import Descent, Primal, State

BlockProx = Callable[[np.ndarray, slice], None]


class KernelPrimal(Primal):
    """A kernel steps x in place, and clears the sum of the adjoints as it reads it."""

    def empty_sum(self, state: State) -> Vectors:
        return state.adjoints


class PairPrimal(KernelPrimal):
    """Two variables with a fixed sum. Only the first is stepped: the second is the rest."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        [tie] = self.g.values()
        self.names, self.total = tie.of, dense(tie.prior.total)
        self.x_bar = {name: np.empty_like(self.total) for name in self.names}
        self.rho: float | None = None

    def descend(self, x: Vectors, adjoints: Vectors, tau: float, rho: float) -> Descent:
        self.rho, numbers = rho, (np.float32(tau), np.float32(rho))
        sums = (adjoints[name] for name in self.names)
        arrays = (self.total, x[self.names[0]], *sums, *self.x_bar.values())
        moves = in_blocks(
            lambda block: pair.descend(*(array[block] for array in arrays), *numbers),
            self.total.size,
        )
        return Descent(x, x, self.x_bar, 2 * sum(moves))

    def solution(self, state: State) -> Vectors:
        if self.rho is None:
            return self.iterate(state)
        # With m = x̃ − x, the kernel has kept x + ρ·m and x + 2m.
        relaxed = state.x[self.names[0]]
        first = self.x_bar[self.names[0]] - relaxed
        first *= (1 - self.rho) / (2 - self.rho)
        return self._both(np.add(first, relaxed, out=first), state)

    def iterate(self, state: State) -> Vectors:
        return self._both(state.x[self.names[0]], state)

    def _both(self, first: np.ndarray, state: State) -> Vectors:
        both = Elimination(self.names, self.total).invert({self.names[0]: first})
        return {name: both[name] for name in state.x}


class FusedPrimal(KernelPrimal):
    """Each variable steps block by block. One whose prox needs all of it pauses for that."""

    def __init__(self, problem: Problem, matches: Mapping[str, Match]) -> None:
        super().__init__(problem)
        self.x_tilde, self.x_bar = (
            {name: np.empty(x.size, x.dtype) for name, x in problem.start.items()} for _ in range(2)
        )
        fused = {name: term for name, term in self.g.items() if matches[name].rewrite}
        self.proxes = {t.of[0]: _prox_maker(t, matches[name]) for name, t in fused.items()}
        self.whole = [name for name in self.g if name not in fused]
        self.paused = [variable for name in self.whole for variable in self.g[name].of]

    def descend(self, x: Vectors, adjoints: Vectors, tau: float, rho: float) -> Descent:
        self.add_gradient(x, adjoints)
        move = sum(self._step(v, x[v], adjoints[v], tau, rho) for v in x)
        for name in self.whole if math.isfinite(move) else ():
            for v, nearest in self.prox(name, self.x_tilde, tau).items():
                self.x_tilde[v][:] = nearest
                move += self._step(v, x[v], adjoints[v], None, rho)
        return Descent(x, self.x_tilde, self.x_bar, move)

    def _step(
        self, variable: str, x: np.ndarray, slope: np.ndarray, tau: float | None, rho: float
    ) -> float:
        """Without a τ, it finishes the update of a variable that has paused."""
        arrays = x, slope, self.x_tilde[variable], self.x_bar[variable]
        prox = self.proxes[variable](tau) if tau and variable in self.proxes else None

        def work(block: slice) -> float:
            x, slope, x_tilde, x_bar = (array[block].view(np.float32) for array in arrays)
            if tau and not entries.descend(x, slope, np.float32(tau), x_tilde):
                return math.nan
            if tau and variable in self.paused:
                return 0.0
            if prox:
                prox(arrays[2][block], block)
            return entries.settle(x, x_tilde, np.float32(rho), x_bar)

        return sum(in_blocks(work, x.size))


def _prox_maker(term: Term, match: Match) -> Callable[[float], BlockProx]:
    """For each size of step, the term's prox on one block, in place."""
    shifts = [shift.ravel() for shift in (term.offset, term.target) if shift is not None]
    if match.entries:
        stages = flat_stages(match.entries)
    else:
        bounds = [for_blocks(bound, term.prior.shape) for bound in term.prior._bounds()]

    def make(step: float) -> BlockProx:
        stage = stages(1.0, step * term.weight) if match.entries else None

        def prox(values: np.ndarray, block: slice) -> None:
            for shift in shifts:
                values -= shift[block]
            if stage:
                weights = part_of(stage.weights, block, values.size)
                entries.shrink(scratch(), stage, weights, values.view(np.float32))
            elif term.weight:
                entries.clip(values, *(part_of(bound, block, values.size) for bound in bounds))
            for shift in reversed(shifts):
                values += shift[block]

        return prox

    return make
