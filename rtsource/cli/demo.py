"""What the demo shows for each method, unless told otherwise."""

from typing import Any

from rtsource.bundled import package_folder
from rtsource.settings import Settings
from simulators.scenario import load_scenario

_SHOWS: dict[tuple[str, ...], tuple[str, dict[str, Any]]] = {
    ("contrast",): ("motor-imagery", {"baseline_marker": "rest", "baseline_seconds": 10}),
    ("max-contrast",): ("alpha", {"baseline_marker": "eyes open", "baseline_seconds": 4}),
    ("dics-coherence", "max-correlation"): ("muscle", {"reference": "EMG"}),
    ("dics", "eigenspace", "music", "rap-music", "trap-music", "dipole"): ("three-sources", {}),
    ("rap-beamformer", "mai", "mpz"): ("tight-pair", {}),
    ("ds-music", "rds-music", "mne", "dspm", "sloreta", "eloreta"): ("synchronous", {}),
}
_NEEDS: dict[str, dict[str, Any]] = {"moving-head": {"head_tracking": True}, "evoked": {"evoked": ["tone"]}}


def demonstration(settings: Settings, asked: str | None = None) -> tuple[str, Settings]:
    """The scenario's name, and the settings with what it needs."""
    scenario, needs = next((show for methods, show in _SHOWS.items() if settings.method in methods), ("motor", {}))
    if asked in ("neurofeedback", "neurofeedback-sham"):
        source = load_scenario(scenario := "neurofeedback").sources[0]
        regions = {source.name: {"center": source.position, "radius": 0.015}, **settings.regions}
        protocol = package_folder("simulators") / "protocols" / f"{asked}.toml"
        return scenario, settings.changed(regions=regions, protocol=settings.protocol or protocol)
    needs = needs | _NEEDS.get(asked or "", {})
    hands = {f"{side} motor": {"preset": f"{side}-hand-motor"} for side in ("left", "right")}
    if scenario.startswith("motor") and not settings.regions:
        needs = {**needs, "regions": hands, "pairs": {"motor": tuple(hands)}}
    return asked or scenario, settings.changed(
        **{key: value for key, value in needs.items() if key not in settings.model_fields_set}
    )
