"""Writes named points as each digitiser does. NAS, LPA and RPA are the landmarks."""

import mne

LANDMARKS = ("NAS", "LPA", "RPA")


def _xyz(at, between="\t"):
    return between.join(f"{value:.6f}" for value in at)


def _spelled(points, *spellings):
    names = dict(zip(LANDMARKS, spellings, strict=True))
    return [(names.get(name, name), at) for name, at in points.items()]


def _electrodes(points):
    return [(name, at) for name, at in points.items() if name not in LANDMARKS]


def _elc(points):
    rows = _spelled(points, "Nz", "LPA", "RPA")
    head = ["UnitPosition\tcm", f"NumberPositions=\t{len(rows)}", "Positions"]
    return [*head, *(_xyz(at) for _, at in rows), "Labels", *(name for name, _ in rows)]


def _hpts(points):
    kinds = {"LPA": "cardinal 1", "NAS": "cardinal 2", "RPA": "cardinal 3"}
    return [f"{kinds.get(name, f'eeg {name}')} {_xyz(at, ' ')}" for name, at in points.items()]


def _bvct(points):
    rows = [
        f"<CapTrakElectrode><Name>{name}</Name><X>{x}</X><Y>{y}</Y><Z>{z}</Z></CapTrakElectrode>"
        for name, (x, y, z) in _spelled(points, "Nasion", "LPA", "RPA")
    ]
    return [
        "<BrainVisionCapTrakFileV1><CapTrakElectrodeList>",
        *rows,
        "</CapTrakElectrodeList></BrainVisionCapTrakFileV1>",
    ]


def _isotrak(points):
    electrodes = [f"//Sensor type\n%S\t400\n//Sensor name\n%N\t{name}\n{_xyz(at)}" for name, at in _electrodes(points)]
    return [
        "3\t2",
        "//Probe name",
        "%N\tName",
        "//Fiducials",
        *(f"%F\t{_xyz(points[name])}" for name in LANDMARKS),
        *electrodes,
    ]


def _polhemus(points):
    electrodes = [f"{number}\t{name}\t{_xyz(at)}" for number, (name, at) in enumerate(_electrodes(points), start=1)]
    landmarks = [f"{name}\t{_xyz(at)}" for name, at in _spelled(points, "nasion", "left", "right") if name.islower()]
    return [str(len(electrodes)), *electrodes, *landmarks]


def _neuroscan(points):
    codes = {"NAS": 78, "LPA": 76, "RPA": 82}
    return [f"{name}\t{codes.get(name, 69)}\t{_xyz(at)}" for name, at in points.items()]


_LINES = {
    "tsv": lambda points: ["name\tx\ty\tz", *(f"{name}\t{_xyz(at)}" for name, at in points.items())],
    "txt": lambda points: [f"{name} {_xyz(at, ' ')}" for name, at in points.items()],
    "sfp": lambda points: [f"{name}\t{_xyz(at)}" for name, at in _spelled(points, "FidNz", "FidT9", "FidT10")],
    "xyz": lambda points: [f"{number}\t{_xyz(at)}\t{name}" for number, (name, at) in enumerate(points.items())],
    "csv": lambda points: [
        "#,id,x,y,z",
        *(f"{number},{name},{_xyz(at, ',')}" for number, (name, at) in enumerate(points.items())),
    ],
    "ELC": _elc,
    "hpts": _hpts,
    "pos": _polhemus,
    "dat": _neuroscan,
    "bvct": _bvct,
    "elp": _isotrak,
}
FORMATS = (*_LINES, "fif")
NEED_LANDMARKS = ("bvct", "elp")


def write_points(folder, suffix, points):
    path = folder / f"cap-dig.{suffix}"
    if suffix == "fif":
        landmarks = dict(zip(("nasion", "lpa", "rpa"), map(points.get, LANDMARKS), strict=True))
        mne.channels.make_dig_montage(dict(_electrodes(points)), **landmarks).save(path, overwrite=True)
    else:
        path.write_text("\r\n".join(_LINES[suffix](points)) + "\r\n")
    return path
