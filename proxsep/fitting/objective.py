"""The loss of a batch: through the unrolled solve for its gradient, or by an ordinary run."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.api import run
from proxsep.audio.arrays import as_audio
from proxsep.errors import AudioError, SolveError, UsageError, suggest
from proxsep.fitting.losses import LOSSES, Loss
from proxsep.fitting.operators import Array
from proxsep.fitting.scope import Prepared
from proxsep.fitting.unrolled import Positions, Unrolled
from proxsep.spec.given import given_data

Signals = dict[str, np.ndarray]
Batch = tuple[Iterable[np.ndarray], Mapping[str, Iterable[np.ndarray]]]
"""Some inputs, and by name as many true outputs."""

# Given steps may break the condition for convergence as they, or the weights, move. Near that
# limit the loss gets a steep rise. A spec beyond it fails validation, and so is never the best.
_SAFE_STRAIN, _RISE = 0.95, 100.0


class Objective:
    def __init__(
        self,
        model: Unrolled,
        loss: str | Loss | Sequence[str | Loss],
        data: Mapping[str, Any] | None,
    ) -> None:
        listed = [loss] if isinstance(loss, str) or callable(loss) else loss
        for name in {name for name in listed if isinstance(name, str)} - LOSSES.keys():
            raise UsageError(f"there is no loss '{name}'. {suggest(name, LOSSES)}")
        measures = [LOSSES[each] if isinstance(each, str) else each for each in listed]
        self.name = ", ".join(getattr(m, "__name__", type(m).__name__) for m in measures)
        self.model, self.data = model, given_data(model.spec, data, model.rate)

        def of_outputs(outputs: Any, truths: Any, mixture: Array) -> Array:
            return jnp.array([m(outputs, truths, mixture, model.rate) for m in measures]).mean()

        def of_example(positions: Positions, prepared: Prepared, truths: Signals) -> Any:
            outputs, strain = model._run(positions, prepared)
            value = of_outputs(outputs, truths, prepared.signals["input"] / prepared.gain)
            return value + _RISE * jnp.maximum(strain - _SAFE_STRAIN, 0), value

        self._of_outputs = jax.jit(of_outputs)
        self._gradient = jax.jit(jax.grad(of_example, has_aux=True))

    def with_gradient(self, positions: Positions, batch: Batch) -> tuple[float, Positions]:
        """The means over a batch. One example at a time is no slower on a CPU, and saves memory."""
        found = [
            jax.device_get(
                self._gradient(positions, self.model.prepare(audio, inputs, self.data), truths)
            )
            for audio, inputs, truths in self._examples(batch)
        ]
        if not found:
            raise UsageError("a batch is empty.")
        gradient, loss = jax.tree.map(lambda *each: sum(each) / len(each), *found)
        return float(loss), gradient

    def of_run(self, values: Mapping[str, Any], batches: Iterable[Batch]) -> float:
        """The mean loss of the spec with these values, as its user would run it."""
        spec, losses = self.model.spec.with_params(values), []
        for audio, inputs, truths in (e for batch in batches for e in self._examples(batch)):
            result = run(spec, audio, self.model.rate, inputs=inputs, data=self.data)
            losses.append(float(self._of_outputs(dict(result), truths, audio)))
        if not math.isfinite(mean := float(np.mean(losses))):
            raise SolveError("the loss is not finite.")
        return mean

    def _examples(self, batch: Batch) -> Iterator[tuple[np.ndarray, Signals, Signals]]:
        """Each input, with its extra inputs and its truths."""
        mixtures, named = batch
        extra, outputs = self.model.spec.inputs, self.model._blueprint.output_names
        for name in named.keys() - {*extra, *outputs}:
            raise UsageError(f"the spec has no output '{name}'. {suggest(name, outputs)}")
        if not named.keys() - extra.keys():
            raise UsageError(f"a batch needs the truth of one of: {', '.join(outputs)}.")
        for example in zip(mixtures, *named.values(), strict=True):
            audio, *others = (np.atleast_2d(as_audio(signal)) for signal in example)
            signals = dict(zip(named, others, strict=True))
            for name in (name for name in signals if signals[name].shape != audio.shape):
                raise AudioError(
                    f"'{name}' has shape {signals[name].shape}, and its input {audio.shape}."
                )
            yield audio, {name: signals.pop(name) for name in extra if name in named}, signals
