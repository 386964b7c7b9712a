"""The rewrites of the fast plan. Each matches the structure of a problem, never a name."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from proxsep.errors import UsageError, suggest
from proxsep.kernels.compiling import can_compile
from proxsep.kernels.frames import has_kernel
from proxsep.operators import STFT, FrequencyDifference, TimeDifference, Weighting
from proxsep.operators.phase import PhaseCorrectedSTFT
from proxsep.plan.assemble import Assembly
from proxsep.plan.compiled_stft import CompiledSTFT
from proxsep.plan.fast_updates import FrameNormDual, FusedDual, PairPrimal, SpectralChain
from proxsep.priors import L1, L21, HalfSquaredL2, SumTo
from proxsep.solver import Problem, Term
from proxsep.solver.problem import Vectors
from proxsep.solver.updates import Dual, Primal, Updates

REWRITES = {
    "single_precision": "all arithmetic is in float32, which the other rewrites need",
    "compiled_stft": "STFTs run on the compiled, threaded kernels",
    "eliminate_variable": "of two variables with a fixed sum, only one is stored and stepped",
    "frame_norm": "a frame's norm is taken from its windowed samples, with no FFT",
    "fuse_term": "analysis, dual update and synthesis run frame by frame, in cache",
}


def chosen_rewrites(plan: str, without: Collection[str]) -> frozenset[str]:
    if plan not in ("fast", "literal"):
        raise UsageError(f"plan must be 'fast' or 'literal', not {plan!r}.")
    for name in (without := [without] if isinstance(without, str) else without):
        if name not in REWRITES:
            raise UsageError(f"there is no rewrite '{name}'. {suggest(name, REWRITES)}")
    if plan == "literal" or "single_precision" in without or not can_compile():
        return frozenset()
    return frozenset(REWRITES) - set(without)


@dataclass
class Plan(Updates):
    """Picks, for the primal step and each dual term, a fast update or else the literal one."""

    assembly: Assembly
    rewrites: frozenset[str]

    def primal(self, problem: Problem, x: Vectors) -> Primal:
        return PairPrimal(problem, x) if self.eliminates() else Primal(problem, x)

    def dual(self, name: str, term: Term, y: np.ndarray | None) -> Dual:
        rewrite, chain = self.rewrite_of(name), self._spectral_chain(name)
        if rewrite is None or chain is None:
            # A round may select other entries than the last, and its dual then starts afresh.
            fits = y is not None and y.size == math.prod(self.assembly.chains[name].shape)
            return Dual(term, y if fits else None)
        return (FrameNormDual if rewrite == "frame_norm" else FusedDual)(term, y, chain)

    def as_written(self, name: str, y: np.ndarray | None) -> np.ndarray | None:
        rewrite, chain = self.rewrite_of(name), self._spectral_chain(name)
        if y is None or rewrite is None or chain is None:
            return y
        spectra = (FrameNormDual if rewrite == "frame_norm" else FusedDual).spectra(y, chain.stft)
        first = self.assembly.chains[name].steps[0]
        return (spectra * first.correction if first is not chain.stft else spectra).ravel()

    def eliminates(self) -> bool:
        problem = self.assembly.problem
        ties = [t for t in problem.terms.values() if t.use != "dual"]
        return (
            "eliminate_variable" in self.rewrites
            and [(type(t.prior), len(t.of)) for t in ties] == [(SumTo, 2)]
            and [x.dtype for x in problem.start.values()] == [np.float32] * 2
        )

    def rewrite_of(self, name: str) -> str | None:
        """The rewrite that takes over this term, if one does."""
        term, chain = self.assembly.problem.terms[name], self._spectral_chain(name)
        # Exact types, since a subclass may have changed the mathematics.
        if chain is None or term.use != "dual" or type(term.prior) not in (L1, L21, HalfSquaredL2):
            return None
        if term.target is not None:
            return None
        # A Python object may read the same entries in another shape, and kernels check no bounds.
        shape = term.prior.groups.shape if isinstance(term.prior, L21) else term.prior.shape
        if shape != chain.stft.dimsd or self.assembly.problem.start[term.of[0]].dtype != np.float32:
            return None
        if isinstance(term.prior, L21):
            channels, frames, bins = term.prior.groups.sizes
            if frames > 1:
                return None
            bare = chain.axis is None and not chain.weights
            if "frame_norm" in self.rewrites and bare and (channels, bins) == (1, chain.stft.bins):
                return "frame_norm"
        return (
            "fuse_term" if "fuse_term" in self.rewrites and has_kernel(chain.stft.length) else None
        )

    def _spectral_chain(self, name: str) -> SpectralChain | None:
        """Match: an STFT, corrected or not; at most one difference; any real weightings.

        A phase correction E drops out, because these priors see only moduli, and
        |E[t+1]·X[t+1] − E[t]·X[t]| = |exp(−j·advance[t])·X[t+1] − X[t]|.
        """
        if not self.assembly.chains[name].steps:
            return None
        first, *rest = self.assembly.chains[name].steps
        corrected = isinstance(first, PhaseCorrectedSTFT) and type(first).__module__.startswith(
            "proxsep."
        )
        stft = first.stft if corrected else first
        if type(stft) not in (STFT, CompiledSTFT) or len(stft.dims) != 2:
            return None
        if any(step.dims != stft.dimsd for step in rest):
            return None
        axis = None
        if rest and type(rest[0]) in (TimeDifference, FrequencyDifference):
            axis = rest.pop(0).axis
        if corrected and axis not in (None, first.axis):
            return None
        if not all(type(step) is Weighting and np.isrealobj(step.weights) for step in rest):
            return None
        advance = first.advance if corrected and axis else None
        return SpectralChain(stft, axis, advance, [step.weights for step in rest])
