"""A region as the user describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rtsource.settings.values import AnyCase, Position, Positive, Strict

# Round figures for each area's middle, in MNI; the radius leaves room for the template's misfit.
_RIGHT_SIDE = {
    "hand-motor": (0.038, -0.022, 0.056),
    "visual": (0.014, -0.088, 0.004),
    "auditory": (0.052, -0.022, 0.008),
}
PRESETS = {
    f"{side}-{area}": {"center": (sign * x, y, z), "radius": 0.015, "frame": "mni"}
    for area, (x, y, z) in _RIGHT_SIDE.items()
    for side, sign in (("left", -1), ("right", 1))
}


class Region(Strict):
    """A sphere (`center` and `radius`, in metres in `frame`), a `preset`, or a `label` of the atlas."""

    center: Position | None = None
    radius: Annotated[float, Field(gt=0, le=0.2)] | None = None
    frame: Annotated[Literal["head", "mni"], AnyCase] = "head"
    preset: Annotated[str | None, AnyCase] = None
    label: Annotated[int, Field(ge=0, lt=2**31)] | str | None = None
    smoothing: Positive | None = Field(default=None, description="Time constant in seconds of the smoothed value")
    frozen: bool = Field(
        default=False, description="Whether its filters come from the baseline alone, once there is one"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        """A preset is a sphere with a name, whose radius may be changed."""
        if not (isinstance(given, dict) and isinstance(name := given.get("preset"), str)):
            return given
        if (preset := PRESETS.get(name.strip().lower())) is None:
            raise ValueError(f"there is no preset {name!r}; choose one of {', '.join(PRESETS)}")
        return given | preset | {"radius": given.get("radius") or preset["radius"]}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.center is None) == (self.label is None) or (self.center is None) != (self.radius is None):
            raise ValueError("give a region either center and radius, or a preset, or a label")
        return self
