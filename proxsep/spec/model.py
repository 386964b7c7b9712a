"""The typed model of a spec, behind both YAML and Python."""

import numbers
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from proxsep import units
from proxsep.arguments import Positive, Seconds
from proxsep.errors import UsageError
from proxsep.spec import limits
from proxsep.spec.complaints import readable
from proxsep.spec.parameters import is_parameter
from proxsep.spec.places import Places


class Model(BaseModel):
    """Strict about keys, immutable, and takes "$name" for any value."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise readable(error, type(self), Places()) from None

    # Keeps pydantic from calling __init__ for nested models, which would lose the error's path.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @field_validator("*", mode="wrap")
    @classmethod
    def _any_field(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        return given if is_parameter(given) else no_truth_as_number(given, validate(given))


def no_truth_as_number(given: Any, value: Any) -> Any:
    if isinstance(given, bool) and not isinstance(value, bool):
        raise UsageError(f"expected a number, not {str(given).lower()}.")
    return value


def _length(given: Any) -> int | str:
    if isinstance(given, str) and given.isdecimal():
        given = float(given)
    if isinstance(given, str):
        units.seconds(given)
        return given
    if not isinstance(given, numbers.Real) or given % 1 != 0 or not 0 < float(given) < 1e15:
        raise UsageError(
            f"expected 1 or more samples, or a time such as '93 ms', not {given!r:.40}."
        )
    return int(float(given))


def _window(given: Any) -> str | list[Any]:
    name, *settings = given if isinstance(given, list | tuple) and given else [given]
    numbers_only = all(isinstance(x, numbers.Real) or is_parameter(x) for x in settings)
    if not (isinstance(name, str) and name and numbers_only):
        raise UsageError(f"expected a window such as hann or [kaiser, 8], not {given!r:.40}.")
    return [name, *settings] if settings else name


def _name(name: str) -> str:
    if not re.fullmatch(r"[^.$\x00-\x1f][^.\x00-\x1f]{0,99}", name):
        raise UsageError("a name has 1 to 100 characters, no dot, and no $ in front.")
    return name


def _file_name(name: str) -> str:
    device = re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", name)
    if device or not re.fullmatch(r"\w([\w -]{0,58}\w)?", name):
        raise UsageError(
            "an output's name becomes a file name, so it takes up to 60 letters, digits, "
            "spaces, '_' and '-'."
        )
    return name


def _schema(*types: str) -> Any:
    return Field(json_schema_extra={"type": list(types)})


Length = Annotated[Any, AfterValidator(_length), _schema("integer", "string")]
Name = Annotated[str, AfterValidator(_name)]
FileName = Annotated[str, AfterValidator(_file_name)]
Window = Annotated[Any, AfterValidator(_window), _schema("string", "array")]
_FEW: Any = Field(default_factory=dict, max_length=limits.NAMED_ENTRIES)


class Framing(Model):
    """STFT settings. What is not given comes from the level above."""

    window: Window | None = None
    """A SciPy window, such as hann (the default) or [kaiser, 8]."""
    length: Length | None = None
    """Samples, or a time, which is rounded to a length with a fast FFT. The default is 93 ms."""
    hop: Length | None = None
    """Samples or a time. Give this or overlap."""
    overlap: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The fraction of a window shared with the next. The default is 0.75."""

    @model_validator(mode="after")
    def _one_spacing(self) -> Self:
        if self.hop is not None and self.overlap is not None:
            raise UsageError("give hop or overlap, not both.")
        return self


class Variable(Model):
    """An unknown. It has the shape of its start, or of the input if that is a number."""

    start: Any = 0.0
    """A number, a name or an estimator call."""


class Constraint(Model):
    """Something that holds exactly at every iteration: `sum` and `equals`, or `of` and `prior`."""

    sum: Annotated[list[str], Field(min_length=1)] | None = None
    """Variables that must add up."""
    equals: Any = None
    """What they add up to."""
    of: str | None = None
    """A variable."""
    prior: Any = None
    """The set that it must lie in, such as a box."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [value is not None for value in (self.sum, self.equals, self.of, self.prior)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise UsageError("give either 'sum' and 'equals', or 'of' and 'prior'.")
        return self


class Term(Model):
    """One summand of the objective: weight · prior(through(of − minus))."""

    of: str | Annotated[list[str], Field(min_length=1)]
    """A variable, or a list of them for their sum."""
    minus: Any = None
    """Subtracted first, for a term that fits data."""
    through: list[Any] = Field(default_factory=list, max_length=limits.OPERATORS)
    """Linear operators, in the order in which they are applied."""
    prior: Any
    """The cost of the result."""
    weight: Annotated[float, Field(ge=0)] | Annotated[str, Field(pattern=r"^\$")] = 1.0
    stft: Framing | None = None
    """Settings for this term's STFT, and for the estimators called inside the term."""
    use: Literal["dual", "gradient", "prox"] = "dual"
    """How the solver handles it: by a dual variable, its gradient, or its prox directly."""
    dual_step: Positive | None = None
    """This term's own σ."""
    description: str = ""


class Solver(Model):
    """Settings of the Condat-Vũ method. Steps that are not given are chosen."""

    iterations: Annotated[int, Field(ge=0)] = 100
    """The most in each round."""
    rounds: Annotated[int, Field(ge=1)] = 1
    """Each round recomputes what depends on the variables, and keeps the duals."""
    tolerance: Positive | None = None
    """End a round when both relative residuals are this small."""
    primal_step: Positive | None = None
    """τ, the paper's μ1."""
    dual_step: Positive | None = None
    """σ, the paper's μ2, for the terms that have none of their own."""
    relaxation: Annotated[float, Field(gt=0, lt=2)] = 1.0
    """ρ, the paper's α."""


class SpecFields(Model):
    """A convex audio problem."""

    version: Annotated[int, Field(ge=1, le=1)] = 1
    """The version of the spec format."""
    description: str = ""
    params: dict[Name, Any] = Field(default_factory=dict)
    """Values that the rest uses as $name, and that --set changes."""
    inputs: dict[Name, str] = _FEW
    """Audio needed besides `input`, each with a description."""
    normalize: bool = True
    """Whether to solve at a standard level and scale back."""
    context: Seconds = 2.0
    """How much a chunk of a long file sees of its neighbours on each side."""
    stft: Framing = Framing()
    estimates: dict[Name, Any] = _FEW
    """Named estimator calls, each with an optional `stft`."""
    variables: dict[Name, Variable] = _FEW
    constraints: dict[Name, Constraint] = _FEW
    terms: dict[Name, Term] = _FEW
    solver: Solver = Solver()
    outputs: dict[FileName, Any] = _FEW
    """The signals to return. By default, the variables."""
