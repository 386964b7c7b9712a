"""pyproximal's priors that are made of others. Those are mended too, so a set among them has the
value 0 or infinity, where the library would multiply or add its True or False.
"""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pyproximal

from proxsep.errors import UsageError
from proxsep.priors.conjugates import real_inner
from proxsep.priors.mended.base import Mended, NormBound, Set, as_cost, private
from proxsep.priors.mended.norms import by_singular_values
from proxsep.priors.mended.rules import POINT, WEIGHT, Numbers, matrix, operator, rules


class Outside(Mended):
    """A prior `f` whose mathematics is not ours to mend, with the manners of a mended one."""

    f: Any
    non_negative = False

    def __call__(self, x: np.ndarray) -> float:
        return as_cost(self.f(x))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return self.f.prox(x, tau)

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.f.grad(x)


class Composition(Mended):
    """It keeps its parts in the attributes that `made_of` names, each a prior or a list."""

    made_of: ClassVar[tuple[str, ...]] = ("f",)
    inherits: ClassVar[tuple[str, ...]] = ("convex", "supports_complex", "local", "non_negative")
    """What holds for it if it holds for all of its parts."""
    non_negative = False

    @property
    def parts(self) -> list[Mended]:
        found = (getattr(self, name) for name in self.made_of)
        return [part for each in found for part in (each if isinstance(each, list) else [each])]

    def prepare(self, size: int, norm_bound: NormBound | None = None) -> Self:
        super().prepare(size, norm_bound)
        for part, its_size in zip(self.parts, self._sizes(), strict=True):
            part.prepare(its_size, norm_bound)
            self.doubt = self.doubt or part.doubt
        self.non_negative &= all(part.non_negative for part in self.parts)
        return self

    def _sizes(self) -> list[int]:
        return [self.size] * len(self.parts)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constants = [part.lipschitz for part in self.parts]
        return None if None in constants else self._lipschitz(*constants)

    def _lipschitz(self, *constants: Any) -> float | None:
        return None

    def __call__(self, x: np.ndarray) -> float:
        """In the precision of x, which tells a set among the parts what rounding to allow."""
        return float(self._value(np.array(x).ravel()))


class Scaled(Composition, private("_PostcompositionOperator")):  # type: ignore[misc]
    takes = rules(sigma=WEIGHT)

    def _lipschitz(self, *constants: Any) -> float:
        return self.sigma * constants[0]

    def _value(self, x: np.ndarray) -> float:
        return self.sigma and self.sigma * self.f(x)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return self.f.prox(x, self.sigma * tau) if self.sigma else x

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.grad(self, x)


class Precomposed(Composition, private("_PrecompositionOperator")):  # type: ignore[misc]
    takes = rules(a=Numbers(), b=POINT)

    def _derive(self) -> None:
        if not self.a:
            raise UsageError("'a' of a precomposition must not be 0.")

    def _lipschitz(self, *constants: Any) -> float:
        return self.a**2 * constants[0]

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.grad(self, x)


class ScaledSet(Set, Scaled):
    takes = Scaled.takes


class PrecomposedSet(Set, Precomposed):
    takes = Precomposed.takes


OF_A_SET = {Scaled: ScaledSet, Precomposed: PrecomposedSet}


class PlusLinear(Composition, private("_SumOperator")):  # type: ignore[misc]
    """Their value does not conjugate `v`."""

    inherits, takes = ("convex", "supports_complex", "local"), rules(v=POINT)

    def _lipschitz(self, *constants: Any) -> float:
        return constants[0]

    def _value(self, x: np.ndarray) -> float:
        return self.f(x) + real_inner(x, self.v)

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.grad(self, x)


class Orthogonal(Composition, pyproximal.Orthogonal):
    """Theirs trusts that `Q` is what it should be."""

    inherits, takes = ("convex", "non_negative"), rules(Q=operator, alpha=Numbers(above=0))

    def _derive(self) -> None:
        rows, columns = self.Q.shape
        self.b, self.alpha = POINT("b", self.b, rows), self.alpha if self.partial else 1.0
        y = np.random.default_rng(0).standard_normal(rows)
        error = np.linalg.norm(self.Q.matvec(self.Q.rmatvec(y)) / self.alpha - y)
        if error > 1e-4 * np.linalg.norm(y) or not (self.partial or rows == columns):
            raise UsageError("'Q' must be orthogonal or, with partial=True, have Q·Q* = alpha·I.")

    def _sizes(self) -> list[int]:
        return [self.Q.shape[0]]

    def _lipschitz(self, *constants: Any) -> float:
        return self.alpha * constants[0]

    def _value(self, x: np.ndarray) -> float:
        image = self.Q.matvec(x) + self.b
        return self.f(image.astype(np.result_type(x, 1j) if np.iscomplexobj(image) else x.dtype))

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.Q.rmatvec(self.f.grad(self.Q.matvec(x) + self.b))


class VStack(Composition, pyproximal.VStack):
    made_of, inherits = ("ops",), ("convex", "supports_complex", "non_negative")

    def _derive(self) -> None:
        if self.nx != self.size or len(self._sizes()) != len(self.ops):
            raise UsageError(f"VStack has {len(self.ops)} priors, for parts of {self._sizes()}.")

    def _sizes(self) -> list[int]:
        counts = self.nn if hasattr(self, "nn") else [each.iava.size for each in self.restr]
        return [int(count) for count in counts]

    def _lipschitz(self, *constants: Any) -> float:
        return max(constants)

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.grad(self, x)


class Sum(Composition, pyproximal.Sum):
    """With `use_original_tau`, their prox is that of a weighted sum, which their value is not."""

    made_of, inherits = ("ops",), ("convex", "local", "non_negative")

    def _derive(self) -> None:
        # Their instance has a `_prox` of its own, which is bound to the original.
        self.__dict__.pop("_prox", None)
        self.whole = pyproximal.Sum(self.ops, self.w, self.niter, self.tol)

    def _lipschitz(self, *constants: Any) -> float:
        return sum(constants)

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return self.whole.prox(x, tau)

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return np.sum([part.grad(x) for part in self.ops], axis=0)


class SingularValuePenalty(Composition, pyproximal.SingularValuePenalty):
    """Their value forms a matrix of columns × columns, too large for a signal."""

    made_of, inherits, takes = ("penalty",), (), rules(dim=matrix)

    def _sizes(self) -> list[int]:
        return [min(self.dim)]

    def _value(self, x: np.ndarray) -> float:
        return self.penalty(np.linalg.svdvals(x.reshape(self.dim)))

    def _prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return by_singular_values(self.penalty.prox, x, self.dim, tau)


class Dual(Composition, private("_AdjointOperator")):  # type: ignore[misc]
    """`f.H`, the convex conjugate. Their value is that of `f`."""

    inherits = ("convex", "supports_complex", "local")

    def _value(self, x: np.ndarray) -> float:
        return np.nan  # which a run reports as no objective


class Chain(Composition, private("_ChainOperator")):  # type: ignore[misc]
    """Their value hands that of the first to the second."""

    made_of, inherits = ("f", "g"), ("supports_complex", "local")

    def _value(self, x: np.ndarray) -> float:
        return np.nan


class GenericIntersectionProx(Mended, pyproximal.GenericIntersectionProx):
    def _value(self, x: np.ndarray) -> float:
        return as_cost(super()._value(x))


class RED(Mended, pyproximal.RED):
    """Their value is twice that whose prox and gradient they give."""

    non_negative, takes = False, rules(sigma=WEIGHT)

    def _value(self, x: np.ndarray) -> float:
        return super()._value(x) / 2

    def _grad(self, x: np.ndarray) -> np.ndarray:
        return self.theirs.grad(self, x)
