// The source points in MNI millimetres, and which of them are near a place.

const MOST_AROUND = 8;

export class Space {
  constructor({ id, positions, to_mni: affine }) {
    Object.assign(this, { id, positions });
    this.affine = affine;
    this.scale = Math.hypot(...affine[0].slice(0, 3));
    this.points = positions.map((position) => this.toMni(position));
    const gaps = [0.1, 0.3, 0.5, 0.7, 0.9].map((share) => this.#gapAt(Math.floor(share * positions.length)));
    // The cortex's points are millimetres apart, but it is thicker than that on the template.
    this.reach = Math.max(4, gaps.sort((a, b) => a - b)[2]);
    this.cells = new Map();
    this.points.forEach((point, index) => {
      const key = this.#key(point, 0, 0, 0);
      if (!this.cells.get(key)?.push(index)) this.cells.set(key, [index]);
    });
  }

  toMni([x, y, z]) {
    return this.affine.slice(0, 3).map((row) => 1000 * (row[0] * x + row[1] * y + row[2] * z + row[3]));
  }

  // The points within `cells` steps, nearest first.
  around(place, cells = 1) {
    const found = [];
    for (let x = -cells; x <= cells; x++)
      for (let y = -cells; y <= cells; y++)
        for (let z = -cells; z <= cells; z++)
          for (const point of this.cells.get(this.#key(place, x, y, z)) ?? []) {
            const gap = distance(place, this.points[point]);
            if (gap < cells * this.reach) found.push({ point, gap });
          }
    return found.sort((one, other) => one.gap - other.gap).slice(0, MOST_AROUND);
  }

  // The atlas's label of the nearest point that has one.
  labelAt(place) {
    const found = this.atlas && this.around(place, 2).find(({ point }) => this.atlas.points[point] >= 0);
    return found ? String(this.atlas.labels[this.atlas.points[found.point]]) : "";
  }

  #key(place, x, y, z) {
    const cell = (axis, step) => Math.floor(place[axis] / this.reach) + step + 256;
    return (cell(0, x) * 512 + cell(1, y)) * 512 + cell(2, z);
  }

  #gapAt(index) {
    const gaps = this.points.map((point) => distance(point, this.points[index]) || Infinity);
    return gaps.reduce((least, gap) => Math.min(least, gap));
  }
}

export function distance(a, b) {
  return Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2);
}
