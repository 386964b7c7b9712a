"""A spec with every name looked up: all that can be checked without audio."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from pydantic import ValidationError

from proxsep.arguments import Source, source
from proxsep.errors import UsageError, suggest
from proxsep.registry import Kind
from proxsep.spec.calls import Call, Value, make_call, uses_stft
from proxsep.spec.complaints import readable
from proxsep.spec.dependencies import Dependencies
from proxsep.spec.framing import Framings, faulty_level, frame_settings
from proxsep.spec.model import Constraint, Framing, SpecFields, Term
from proxsep.spec.places import KeyPath, Places

REMAINDER = "remainder"  # as an output: the input minus the other outputs


@dataclass(frozen=True)
class TermDraft:
    """A term or a constraint. A sum constraint has no prior, and its total in `minus`."""

    path: KeyPath
    of: tuple[str, ...]
    prior: Call | None
    through: tuple[Call, ...] = ()
    minus: Value | None = None
    weight: float = 1.0
    use: Literal["dual", "gradient", "prox"] = "prox"
    dual_step: float | None = None


class Blueprint:
    def __init__(self, spec: SpecFields, places: Places) -> None:
        self.spec, self.places = spec, places
        self.calls: list[Call] = []
        self.framing_paths: dict[int, KeyPath] = {
            id(spec.stft): ("stft",)
        }  # where each `stft` key stands
        self._named: list[Value] = []
        self._check_names()
        top = (spec.stft,)
        self.estimates = {
            name: self._call("estimator", written, ("estimates", name), top)
            for name, written in spec.estimates.items()
        }
        self.starts = {
            name: self._value(variable.start, ("variables", name, "start"), top)
            for name, variable in spec.variables.items()
        }
        self.terms = {name: self._term(name, term) for name, term in spec.terms.items()}
        self.terms |= {name: self._constraint(name, c) for name, c in spec.constraints.items()}
        self._outputs()
        for value in self._named:
            self._check_reference(str(value.origin), value.path)
        self.graph = Dependencies(self.estimates, self.starts, places)
        self._check_use()

    def hops(self, rate: float) -> set[int]:
        """The hop of each STFT. Settings that cannot work at this rate are refused here."""
        hops = set()
        for call in filter(uses_stft, self.calls):
            try:
                hops.add(frame_settings(call.framings, rate)["hop"])
            except UsageError as error:
                level = faulty_level(call.framings, rate)
                served = (c for c in self.calls if any(f is level for f in c.framings))
                users = dict.fromkeys(str(c.path[1]) for c in served if uses_stft(c))
                message = f"{error} These settings serve {', '.join(users)}."
                raise self.places.error(self.framing_paths[id(level)], message) from None
        return hops

    def _check_names(self) -> None:
        spec = self.spec
        seen = {"input": "the audio", REMAINDER: "an output that takes what is left"}
        for section in ("inputs", "estimates", "variables"):
            for name in getattr(spec, section):
                if seen.setdefault(name, section) != section:
                    raise self.places.error((section, name), f"this name is taken: {seen[name]}.")
        for name in spec.constraints.keys() & spec.terms.keys():
            raise self.places.error(("constraints", name), "a term has this name too.")

    def _term(self, name: str, term: Term) -> TermDraft:
        path, first = ("terms", name), len(self.calls)
        framings = (self.spec.stft, term.stft) if term.stft else (self.spec.stft,)
        self.framing_paths[id(term.stft)] = (*path, "stft")
        if term.use == "prox" and (term.through or not isinstance(term.of, str)):
            raise self.places.error((*path, "use"), "'prox' takes one variable and no 'through'.")
        if term.use != "dual" and term.dual_step:
            raise self.places.error((*path, "dual_step"), f"'use: {term.use}' has no dual step.")
        draft = TermDraft(
            path,
            self._variables(term.of, (*path, "of")),
            self._call("prior", term.prior, (*path, "prior"), framings),
            tuple(
                self._call("operator", written, (*path, "through", index), framings)
                for index, written in enumerate(term.through)
            ),
            None if term.minus is None else self._value(term.minus, (*path, "minus"), framings),
            float(term.weight),
            term.use,
            term.dual_step,
        )
        if term.stft and not any(map(uses_stft, self.calls[first:])):
            raise self.places.error((*path, "stft"), "nothing in this term uses an STFT.")
        return draft

    def _constraint(self, name: str, constraint: Constraint) -> TermDraft:
        path, top = ("constraints", name), (self.spec.stft,)
        if constraint.sum:
            total = self._value(constraint.equals, (*path, "equals"), top)
            return TermDraft(path, self._variables(constraint.sum, (*path, "sum")), None, (), total)
        prior = self._call("prior", constraint.prior, (*path, "prior"), top)
        return TermDraft(path, self._variables(str(constraint.of), (*path, "of")), prior)

    def _variables(self, names: str | list[str], path: KeyPath) -> tuple[str, ...]:
        listed = (names,) if isinstance(names, str) else tuple(names)
        for name in listed:
            if name not in self.starts:
                raise self.places.error(path, f"no variable '{name}'. {suggest(name, self.starts)}")
            if listed.count(name) > 1:
                raise self.places.error(path, f"'{name}' is listed twice.")
        return listed

    def _outputs(self) -> None:
        written = self.spec.outputs or {name: name for name in self.starts}
        if not written:
            raise self.places.error((), "a spec needs 'variables' or 'outputs', or 'extends'.")
        try:
            SpecFields.model_validate({"outputs": written})
        except ValidationError as error:
            raise readable(error, SpecFields, self.places) from None
        if len({name.casefold() for name in written}) < len(written):
            raise self.places.error(("outputs",), "names that differ only in case would collide.")
        names = {name: given for name, given in written.items() if isinstance(given, str)}
        remainders = [name for name, given in names.items() if given == REMAINDER]
        if len(remainders) > 1:
            raise self.places.error(("outputs",), f"only one can be the {REMAINDER}.")
        # Variables that must add up to the input do so to its precision, not just the solver's.
        for term in self.terms.values():
            whole = term.prior is None and term.minus and str(term.minus.origin) == "input"
            if whole and len(names) == len(written) and sorted(names.values()) == sorted(term.of):
                remainders = [list(written)[-1]]
        self.output_names = list(written)
        self.outputs = {
            name: replace(self._value(given, ("outputs", name), (self.spec.stft,)), role="signal")
            for name, given in written.items()
            if name not in remainders
        }

    def _call(self, kind: Kind, written: Any, path: KeyPath, framings: Framings) -> Call:
        own = kind == "estimator" and isinstance(written, dict) and "stft" in written
        if own:
            written, first = dict(written), len(self.calls)
            try:
                framings = (*framings, Framing.model_validate(written.pop("stft")))
            except ValidationError as error:
                raise readable(error, Framing, self.places, (*path, "stft")) from None
            self.framing_paths[id(framings[-1])] = (*path, "stft")
        call = make_call(kind, written, path, framings, self.places)
        call.arguments.update(
            {k: self._bind(v, (*call.path, k), framings) for k, v in call.arguments.items()}
        )
        self.calls.append(call)
        if own and not any(map(uses_stft, self.calls[first:])):
            raise self.places.error((*path, "stft"), "this estimator uses no STFT.")
        return call

    def _bind(self, argument: Any, path: KeyPath, framings: Framings) -> Any:
        if isinstance(argument, Source):
            return replace(self._value(argument.given, path, framings), role=argument.role)
        if isinstance(argument, list | tuple):
            items = (self._bind(item, (*path, i), framings) for i, item in enumerate(argument))
            return type(argument)(items)
        return argument

    def _value(self, written: Any, path: KeyPath, framings: Framings) -> Value:
        if isinstance(written, str):
            self._named.append(Value(written, path))
            return self._named[-1]
        if isinstance(written, dict):
            call = self._call("estimator", written, path, framings)
            if call.component.fields:
                raise self.places.error(
                    path, "it gives several results: name it under 'estimates'."
                )
            return Value(call, path)
        try:
            return Value(source(written).given, path)
        except UsageError as error:
            raise self.places.error(path, str(error)) from None

    def _check_reference(self, name: str, path: KeyPath) -> None:
        valid = ["input", *self.spec.inputs, *self.starts]
        for estimate, call in self.estimates.items():
            valid += [f"{estimate}.{field}" for field in call.component.fields] or [estimate]
        if name not in valid:
            raise self.places.error(path, f"nothing is called '{name}'. {suggest(name, valid)}")

    def _check_use(self) -> None:
        for call in self.calls:
            if call.component.pool and self.graph.refreshed(call):
                message = "it is taken over the whole file first, so it cannot use a variable."
                raise self.places.error(call.path, message)
        if self.spec.stft.model_fields_set and not any(map(uses_stft, self.calls)):
            raise self.places.error(("stft",), "nothing in this spec uses an STFT.")
        if self.spec.solver.model_fields_set and not self.terms:
            raise self.places.error(("solver",), "this spec has no terms, so nothing is solved.")
