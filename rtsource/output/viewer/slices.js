// One slice of the template brain under the map. The subject's left is on the left.
import { blend } from "./colours.js";
import { cross, diamond, ring } from "./marks.js";

const MIDDLE = [0, -18, 10];
const SPAN = 200; // mm
const CELLS = 100;
const SIZE = 440; // Pixels of the canvas.
const NEAR = 10; // mm from the slice at which a mark still shows.

export class Slice {
  constructor(canvas, anatomy, across, up) {
    Object.assign(this, { canvas, anatomy, across, up, through: 3 - across - up });
    canvas.width = canvas.height = SIZE;
    this.buffer = new OffscreenCanvas(CELLS, CELLS);
    this.image = new ImageData(CELLS, CELLS);
    this.layers = new Map();
  }

  // The MNI place under a pointer event.
  placeOf(event, cursor) {
    const box = this.canvas.getBoundingClientRect();
    return this.#place((event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height, cursor[this.through]);
  }

  draw({ space, cursor, rgba, spheres, truths, peaks }) {
    const level = 2 * Math.round(cursor[this.through] / 2);
    const { greys, points } = this.#layer(space, level);
    blend(this.image, greys, points, rgba);
    this.buffer.getContext("2d").putImageData(this.image, 0, 0);
    const pen = this.canvas.getContext("2d");
    pen.drawImage(this.buffer, 0, 0, SIZE, SIZE);

    const off = (place) => Math.abs(place[this.through] - level);
    for (const { center, radius, colour } of spheres.filter((sphere) => off(sphere.center) < sphere.radius))
      ring(pen, this.#pixel(center), (Math.sqrt(radius ** 2 - off(center) ** 2) * SIZE) / SPAN, colour);
    for (const peak of peaks.filter((place) => off(place) < NEAR)) ring(pen, this.#pixel(peak), 3, "#fff");
    for (const truth of truths.filter((place) => off(place) < NEAR)) diamond(pen, this.#pixel(truth));
    cross(pen, this.#pixel(cursor), "#fffc");
    this.canvas.parentElement.querySelector("figcaption").textContent = `${"xyz"[this.through]} = ${level} mm`;
  }

  #place(right, down, level) {
    const place = [level, level, level];
    place[this.across] = MIDDLE[this.across] + SPAN * (right - 0.5);
    place[this.up] = MIDDLE[this.up] - SPAN * (down - 0.5);
    return place;
  }

  #pixel(place) {
    const offset = (axis) => (place[axis] - MIDDLE[axis]) / SPAN;
    return [SIZE * (0.5 + offset(this.across)), SIZE * (0.5 - offset(this.up))];
  }

  // Each cell's grey and source point, kept for every level that has been shown.
  #layer(space, level) {
    if (space !== this.space) this.layers.clear();
    this.space = space;
    if (!this.layers.has(level)) {
      const places = Array.from({ length: CELLS * CELLS }, (_, cell) =>
        this.#place(((cell % CELLS) + 0.5) / CELLS, (Math.floor(cell / CELLS) + 0.5) / CELLS, level));
      const greys = Uint8Array.from(places, (place) => 0.75 * this.#grey(place));
      this.layers.set(level, { greys, points: Int32Array.from(places, (place) => space?.nearest(place) ?? -1) });
    }
    return this.layers.get(level);
  }

  #grey(place) {
    const { shape, origin, step, voxels } = this.anatomy;
    const [x, y, z] = place.map((millimetres, axis) => Math.floor((millimetres - origin[axis]) / step + 0.25));
    const inside = [x, y, z].every((index, axis) => index >= 0 && index < shape[axis]);
    return inside ? voxels[x + shape[0] * (y + shape[1] * z)] : 0;
  }
}
