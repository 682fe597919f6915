"""A report's pictures, each as a PNG in base64."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

import matplotlib
import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from rtsource.frames import SourceSpace
from rtsource.head.mri import TO_MNI152
from rtsource.offline.report.contrasts import Contrast
from rtsource.offline.report.study import Block, Study

Arguments = ParamSpec("Arguments")

_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
_MOST_SERIES = 8
_VOXEL, _ORIGIN, _SHAPE = 3.0, (-78.0, -112.0, -60.0), (53, 63, 49)  # mm
_SHOWN_SHARE = 0.5  # Of the strongest change.


def _picture(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    @wraps(draw)
    def encoded(*given: Arguments.args, **named: Arguments.kwargs) -> str:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables have every name as it is.
            draw(*given, **named).savefig(file := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
        return base64.b64encode(file.getvalue()).decode()

    return encoded


def _plot_by_kind(axes: Axes, study: Study, value: Callable[[Block], float | None]) -> None:
    """A line for each name, with its sham blocks apart."""
    series: dict[tuple[str, bool], list[tuple[int, float]]] = {}
    for number, block in enumerate(study.blocks, start=1):
        if (own := value(block)) is not None:
            series.setdefault((block.name, block.is_sham), []).append((number, own))
    kinds = sorted(series, key=lambda kind: -len(series[kind]))[:_MOST_SERIES]
    names = list(dict.fromkeys(block.name for block in study.blocks))
    lines = [
        axes.plot(
            *np.transpose(series[name, sham]),
            "o:" if sham else "o-",
            color=f"C{names.index(name)}",
            mfc="w" if sham else None,
        )[0]
        for name, sham in kinds
    ]
    axes.legend(
        lines, [f"{name[:30]}{', sham' * sham}" for name, sham in kinds], loc="center left", bbox_to_anchor=(1, 0.5)
    )
    axes.set(xlabel="block", xlim=(0.5, len(study.blocks) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


@_picture
def reward_curve(study: Study, reward: str) -> Figure:
    def mean(block: Block, column: int) -> float | None:
        return float(np.mean(block.true, axis=0)[column]) if block.reward == reward and block.true else None

    figure = Figure((9, 4.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    _plot_by_kind(upper, study, lambda block: mean(block, 0))
    upper.plot(range(1, len(study.blocks) + 1), [mean(block, 1) for block in study.blocks], "k_", markersize=14)
    upper.set(xlabel="", ylabel="true signal; dashes: threshold")
    _plot_by_kind(lower, study, lambda b: 60 * b.rewards / b.seconds if b.reward == reward and b.seconds else None)
    lower.set(ylabel="rewards a minute", ylim=(0, 1.1 * lower.get_ylim()[1]))
    return figure


@_picture
def region_curve(study: Study, region: str) -> Figure:
    figure = Figure((9, 2.8), layout="constrained")
    _plot_by_kind(
        axes := figure.subplots(), study, lambda b: float(np.mean(b.levels[region])) if region in b.levels else None
    )
    axes.set(ylabel="power (dB of 1 nAm\N{SUPERSCRIPT TWO})")
    return figure


@_picture
def quality(study: Study) -> Figure:
    figure = Figure((9, 2.2), layout="constrained")
    axes, times, flagged = figure.subplots(), np.array(study.times), np.array(study.is_flagged, bool)
    edges = np.linspace(min(0.0, times.min()), study.seconds + 1e-9, int(np.clip(study.seconds / 2, 1, 200)) + 1)
    weights = [np.full(chosen.sum(), 1 / (edges[1] - edges[0])) for chosen in (~flagged, flagged)]
    colours = ["#4c9f70", "#e0a52a"]
    axes.hist(
        [times[~flagged], times[flagged]],
        edges.tolist(),
        weights=weights,
        stacked=True,
        color=colours,
        label=["clean", "flagged"],
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(xlabel="seconds", ylabel="maps a second")
    return figure


@_picture
def glass_brain(contrast: Contrast, space: SourceSpace) -> Figure:
    from nilearn.plotting import plot_glass_brain

    assert space.to_mni is not None
    tree = KDTree(1000 * apply_trans(TO_MNI152 @ space.to_mni, space.positions))
    spacing = max(4.0, float(np.median(tree.query(tree.data, 2)[0][:, 1])))
    distances, nearest = tree.query(_VOXEL * np.indices(_SHAPE).reshape(3, -1).T + _ORIGIN)
    volume = np.where(distances < spacing, np.nan_to_num(contrast.values)[nearest], 0.0).reshape(_SHAPE)
    affine, top = np.diag([_VOXEL, _VOXEL, _VOXEL, 1.0]), float(np.abs(volume).max()) or 1.0
    affine[:3, 3] = _ORIGIN
    figure, image = Figure((9, 2.6)), nibabel.Nifti1Image(volume.astype(np.float32), affine)
    options = {"display_mode": "lyrz", "plot_abs": False, "cmap": "RdBu_r", "symmetric_cbar": True, "colorbar": True}
    plot_glass_brain(image, axes=figure.add_axes((0, 0, 0.97, 1)), threshold=_SHOWN_SHARE * top, vmax=top, **options)
    return figure
