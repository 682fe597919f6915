// Spreads a map smoothly over the brain's voxels and the cortex's vertices, and nowhere else.
import { codeOf, SCANNED } from "./colours.js";

const SOFTNESS = 0.05; // Of the reach, squared. Small, so that a point keeps its own value.

// Each target's weighted mean of the points near it.
class Spread {
  // `visit` is given a function to call with each target, point and weight.
  constructor(count, visit) {
    const starts = new Int32Array(count + 1);
    visit((target) => starts[target + 1]++);
    this.targets = Int32Array.from(starts.subarray(1).keys()).filter((target) => starts[target + 1]);
    for (let target = 0; target < count; target++) starts[target + 1] += starts[target];
    const next = starts.slice();
    Object.assign(this, { starts, codes: new Uint8Array(count) });
    [this.points, this.weights] = [new Int32Array(starts[count]), new Float32Array(starts[count])];
    visit((target, point, weight) => {
      this.points[next[target]] = point;
      this.weights[next[target]++] = weight;
    });
  }

  colour(values, range, unshown) {
    const { starts, points, weights, codes } = this;
    for (const target of this.targets) {
      let sum = 0, scanned = 0, all = 0;
      for (let at = starts[target]; at < starts[target + 1]; at++) {
        const value = values[points[at]];
        all += weights[at];
        if (value !== value) continue;
        sum += weights[at] * value;
        scanned += weights[at];
      }
      codes[target] = 2 * scanned > all ? codeOf(sum / scanned, range) || unshown : 0;
    }
  }
}

const weightAt = (gap, reach) => (1 - gap / reach) ** 2 / ((gap / reach) ** 2 + SOFTNESS);

export class Overlay {
  constructor(space, anatomy) {
    this.inVoxels = new Spread(anatomy.voxels.length, (add) => visitVoxels(space, anatomy, add));
    const near = anatomy.corners.map((vertex) => space.around(vertex, 2));
    this.onCortex = new Spread(near.length, (add) =>
      near.forEach((found, vertex) => {
        const reach = found[0]?.gap + space.reach;
        for (const { point, gap } of found) if (gap < reach) add(vertex, point, weightAt(gap, reach));
      }));
    [this.voxels, this.vertices] = [this.inVoxels.codes, this.onCortex.codes];
  }

  colour(values, range, tintScanned) {
    const unshown = tintScanned && values?.some(Number.isNaN) ? SCANNED : 0;
    for (const spread of [this.inVoxels, this.onCortex])
      if (values) spread.colour(values, range, unshown);
      else spread.codes.fill(0);
  }
}

function visitVoxels({ points, reach: step }, { shape, origin, step: size, voxels }, add) {
  const reach = 1.1 * step;
  points.forEach((place, point) => {
    const [x0, y0, z0] = place.map((millimetres, axis) => (millimetres - origin[axis]) / size);
    const [[left, right], [back, front], [bottom, top]] = [x0, y0, z0].map((at, axis) =>
      [Math.max(0, Math.ceil(at - reach / size)), Math.min(shape[axis] - 1, at + reach / size)]);
    for (let z = bottom; z <= top; z++)
      for (let y = back; y <= front; y++)
        for (let x = left; x <= right; x++) {
          const voxel = x + shape[0] * (y + shape[1] * z);
          const gap = size * Math.sqrt((x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2);
          if (voxels[voxel] && gap < reach) add(voxel, point, weightAt(gap, reach));
        }
  });
}
