from rtsource.arrays import Floats, Indices
from rtsource.kernels.kernel import LINE
from rtsource.kernels.loops.declare import f32, f64, i64, loop, read, written
from rtsource.kernels.loops.lanes import item, load, load_some, store
from rtsource.kernels.samples import ABSURD

_WIDTH = LINE // 8
_NEGLIGIBLE = 1e-150  # A dead channel's state would decay to subnormal numbers, which some processors are slow with.


@loop(*((read(kind, 2, "A"), read(i64, 1), written(f64, 2)) for kind in (f32, f64)))
def pick_channels(block: Floats, channels: Indices, out: Floats) -> None:
    n_samples, n_channels = out.shape
    if block.shape[1] != n_samples or channels.shape[0] != n_channels:
        raise ValueError
    along, step = block.strides[0] // block.itemsize, block.strides[1] // block.itemsize
    for sample in range(n_samples):
        for place in range(n_channels):
            out[sample, place] = item(block, item(channels, place) * along + sample * step)


@loop((read(f64, 1), f64))
def unevenness(stamps: Floats, period: float) -> float:
    most = 0.0
    for index in range(1, stamps.shape[0]):
        error = abs(item(stamps, index) - item(stamps, index - 1) - period)
        most = error if error > most else most
    return most


@loop((read(f64, 2), written(f64, 3), read(f64, 1), read(f64, 2), i64, written(f64, 2)))
def run_sections(sections: Floats, state: Floats, offset: Floats, rows: Floats, step: int, out: Floats) -> None:
    (n_samples, n_channels), (n_sections, _, stride) = rows.shape, state.shape
    if out.shape[0] != n_samples // step or out.shape[1] != n_channels or offset.shape[0] != n_channels:
        raise ValueError
    if sections.shape[0] != n_sections or stride < n_channels or stride % _WIDTH:
        raise ValueError
    kept, until_kept = 0, step
    for sample in range(n_samples):
        until_kept -= 1
        for channel in range(0, n_channels, _WIDTH):
            count = n_channels - channel
            value = load_some(rows, sample * n_channels + channel, count) - load_some(offset, channel, count)
            for section in range(n_sections):
                own, at = 6 * section, 2 * section * stride + channel
                output = item(sections, own) * value + load(state, at)
                first = item(sections, own + 1) * value + load(state, at + stride)
                store(state, at, _WIDTH, first - item(sections, own + 4) * output)
                store(state, at + stride, _WIDTH, item(sections, own + 2) * value - item(sections, own + 5) * output)
                value = output
            if not until_kept:
                store(out, kept * n_channels + channel, count, value)
        if not until_kept:
            kept, until_kept = kept + 1, step
    for at in range(0, state.size, _WIDTH):
        store(state, at, _WIDTH, load(state, at) + _NEGLIGIBLE - _NEGLIGIBLE)


@loop((read(f64, 2), written(f64, 1), written(i64, 1)))
def count_unchanged(rows: Floats, last: Floats, unchanged: Indices) -> int:
    (n_samples, n_channels), valid, highest = rows.shape, 0, 0
    if not (n_samples and last.shape[0] == unchanged.shape[0] == n_channels):
        raise ValueError
    for at in range(rows.size):
        valid += abs(item(rows, at)) < ABSURD
    if valid < rows.size:
        return -1
    for channel in range(n_channels):
        sample = 0
        while sample < n_samples and rows[sample, channel] == last[channel]:
            sample += 1
        count = unchanged[channel] + n_samples if sample == n_samples else 0
        unchanged[channel], last[channel] = count, rows[n_samples - 1, channel]
        highest = count if count > highest else highest
    return highest


@loop((read(f64, 2), f64, f64, written(f64, 1), written(f64, 1), read(f64, 1)))
def follow_power(rows: Floats, rate: float, seconds: float, smoothed: Floats, energy: Floats, weights: Floats) -> float:
    (n_samples, n_channels), highest = rows.shape, 0.0
    if not smoothed.shape[0] == energy.shape[0] == weights.shape[0] == n_channels:
        raise ValueError
    for channel in range(0, n_channels, _WIDTH):
        count = n_channels - channel
        before = load_some(smoothed, channel, count)
        power = before * 0
        for sample in range(n_samples):
            values = load_some(rows, sample * n_channels + channel, count)
            power += values * values
        power = power / n_samples
        store(smoothed, channel, count, before + rate * (power - before))
        store(energy, channel, count, load_some(energy, channel, count) + seconds * power)
    for channel in range(n_channels):
        weighted = smoothed[channel] * weights[channel]
        highest = weighted if weighted > highest else highest
    return highest
