"""Scenarios: what the simulated brain does. `docs/simulator.md` describes the file."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rtsource.errors import RtsourceError
from rtsource.settings.textfiles import read_toml, validated
from rtsource.settings.values import Position, Positive, Strict
from simulators.systems import HEAD_CENTER, HEAD_RADIUS

NotNegative = Annotated[float, Field(ge=0)]
_Millimetres = Annotated[float, Field(ge=-60, le=60)]
_Degrees = Annotated[float, Field(ge=-40, le=40)]

_BUILT_IN = Path(__file__).with_name("scenarios")


class Response(Strict):
    """A Gaussian in time after each phase's start. Its size varies by the share `variation` from one to the next."""

    latency: Positive
    width: Positive = 0.03
    variation: NotNegative = 0.5


class SimulatedSource(Strict):
    name: str
    position: Position
    orientation: Position | None = None
    moment_nam: NotNegative = 30.0
    frequency: Annotated[float, Field(gt=0, lt=250)] = 10.0
    moves_to: Position | None = None
    travel_time: Positive = 20.0
    correlated_with: str | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] = 0.0
    burst_share: Annotated[float, Field(ge=0.01, le=1)] = 1.0
    burst_seconds: Annotated[float, Field(ge=0.05)] = 0.5
    response: Response | None = None

    @model_validator(mode="after")
    def _inside_the_brain(self) -> Self:
        for point in (self.position, self.moves_to or self.position):
            if not 0 < np.linalg.norm(point - HEAD_CENTER) < 0.89 * HEAD_RADIUS:
                raise ValueError("give a position in metres, within 0.08 of the head's centre at (0, 0, 0.04)")
        if self.orientation and not any(self.orientation):
            raise ValueError("give an orientation that is not zero")
        return self


class Phase(Strict):
    """`gains` scales the named sources' moments; the others keep theirs."""

    label: str
    duration: Annotated[float, Field(ge=0.1)]
    gains: dict[str, NotNegative] = {}


class Noise(Strict):
    dipoles: Annotated[int, Field(ge=1, le=5000)] = 300
    dipole_nam: NotNegative = 3.0
    slope_spread: Annotated[float, Field(ge=0, le=1)] = 0.0
    resting_nam: NotNegative = 0.0
    sensors: NotNegative = 1.0
    mains_hz: Positive = 50.0
    mains: NotNegative = 1.0


class Learner(Strict):
    """`trying` is the deviation of the source's log amplitude, and `memory` the seconds in which it forgets."""

    source: str
    learning_rate: Annotated[float, Field(ge=0, le=1)] = 0.06
    trying: Annotated[float, Field(ge=0, le=1)] = 0.4
    memory: Positive = 300.0
    listens_to: str = "rtsource-default-events"


class Move(Strict):
    """Where the head is at that second, from where it began: shifted, and turned about its own x, y and z."""

    time: Positive
    shift_mm: tuple[_Millimetres, _Millimetres, _Millimetres] = (0.0, 0.0, 0.0)
    turn_degrees: tuple[_Degrees, _Degrees, _Degrees] = (0.0, 0.0, 0.0)


class Head(Strict):
    """`coils` are frequencies. It makes its `moves`, or those in the `.pos` file `positions`, and goes back."""

    coils: Annotated[tuple[Positive, ...], Field(max_length=5)] = ()
    moves: tuple[Move, ...] = ()
    positions: Path | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.moves and self.positions:
            raise ValueError("give the head either moves or positions")
        if any(one.time >= other.time for one, other in pairwise(self.moves)):
            raise ValueError("give the head's moves in the order of their times")
        return self


class Scenario(Strict):
    version: Literal[1] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    sources: tuple[SimulatedSource, ...] = ()
    phases: Annotated[tuple[Phase, ...], Field(min_length=1)] = (Phase(label="steady", duration=5.0),)
    noise: Noise = Noise()
    emg: str | None = None
    learner: Learner | None = None
    head: Head | None = None

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [source.name for source in self.sources]
        for index, source in enumerate(self.sources):
            if source.name in names[:index]:
                raise ValueError(f"two sources are named {source.name!r}; rename one")
            if source.correlated_with not in (None, *names[:index]):
                raise ValueError(f"{source.correlated_with!r} is no earlier source; name one in correlated_with")
        if self.emg not in (None, *names):
            raise ValueError(f"emg is {self.emg!r}; name a source")
        if self.learner and self.learner.source not in names:
            raise ValueError(f"the learner's source is {self.learner.source!r}; name a source")
        for phase in self.phases:
            if unknown := sorted(set(phase.gains) - set(names)):
                raise ValueError(f"the phase {phase.label!r} has a gain for {unknown[0]!r}; use a source's name")
        return self


def load_scenario(name_or_path: str) -> Scenario:
    built_in = {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}
    path = built_in.get(name_or_path, Path(name_or_path))
    if not path.exists():
        raise RtsourceError(
            f"The scenario {name_or_path!r} is neither a file nor built in; check the path, or choose one of "
            f"{', '.join(built_in)}."
        )
    values = read_toml(path, "scenario")
    if isinstance(head := values.get("head"), dict) and isinstance(head.get("positions"), str):
        head["positions"] = path.parent / head["positions"]
    return validated(Scenario, values, f"Bad scenario {path}")
