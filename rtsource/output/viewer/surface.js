// The rotatable cortex. It is rasterised only when it turns; a new map just recolours the pixels.
import { blend } from "./colours.js";
import { diamond } from "./marks.js";

const MIDDLE = [0, -18, 15];
const SIZE = 440;
const PIXELS_PER_MM = SIZE / 210;

export class Surface {
  constructor(canvas, anatomy, onTurn) {
    Object.assign(this, { canvas, anatomy, yaw: 0, pitch: 1.05, turned: true });
    canvas.width = canvas.height = SIZE;
    this.image = new ImageData(SIZE, SIZE);
    this.vertices = Array.from({ length: anatomy.vertices.length / 3 }, (_, at) => anatomy.vertices.subarray(3 * at, 3 * at + 3));
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      this.yaw += event.movementX / 80;
      this.pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.pitch + event.movementY / 80));
      this.turned = true;
      onTurn();
    };
  }

  draw({ space, rgba, truths }) {
    const moved = space !== this.space;
    if (moved) this.pointOfVertex = Int32Array.from(this.vertices, (vertex) => space?.nearest(vertex, 2) ?? -1);
    if (moved || this.turned) this.#rasterise();
    [this.space, this.turned] = [space, false];
    blend(this.image, this.greys, this.points, rgba);
    const pen = this.canvas.getContext("2d");
    pen.putImageData(this.image, 0, 0);
    for (const truth of truths) diamond(pen, this.#project(truth));
    Object.assign(pen, { fillStyle: "#fff", font: "bold 24px system-ui", textAlign: "center", textBaseline: "middle" });
    for (const [side, x] of [["L", -92], ["R", 92]]) {
      const [right, down, depth] = this.#project([x, MIDDLE[1], MIDDLE[2]]);
      if (depth < 50 * PIXELS_PER_MM) pen.fillText(side, right, down);
    }
  }

  // Pixels right, pixels down, and depth away from the eye, which starts behind and above the head.
  #project(place) {
    const [x, y, z] = [0, 1, 2].map((axis) => PIXELS_PER_MM * (place[axis] - MIDDLE[axis]));
    const right = x * Math.cos(this.yaw) - y * Math.sin(this.yaw);
    const ahead = x * Math.sin(this.yaw) + y * Math.cos(this.yaw);
    const [cos, sin] = [Math.cos(this.pitch), Math.sin(this.pitch)];
    return [SIZE / 2 + right, SIZE / 2 - (z * cos + ahead * sin), ahead * cos - z * sin];
  }

  #rasterise() {
    this.greys = new Uint8Array(SIZE * SIZE);
    this.points = new Int32Array(SIZE * SIZE).fill(-1);
    const depths = new Float32Array(SIZE * SIZE).fill(Infinity);
    const projected = this.vertices.map((vertex) => this.#project(vertex));
    const { triangles } = this.anatomy;
    for (let at = 0; at < triangles.length; at += 3) {
      const [a, b, c] = [projected[triangles[at]], projected[triangles[at + 1]], projected[triangles[at + 2]]];
      const [u, v] = [b, c].map((corner) => [corner[0] - a[0], corner[1] - a[1], corner[2] - a[2]]);
      const area = u[0] * v[1] - u[1] * v[0];
      if (area >= 0) continue; // It faces away.
      const grey = 30 + (150 * -area) / Math.hypot(u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], area);
      const [left, top] = [0, 1].map((axis) => Math.max(0, Math.ceil(Math.min(a[axis], b[axis], c[axis]))));
      const [right, bottom] = [0, 1].map((axis) => Math.min(SIZE - 1, Math.max(a[axis], b[axis], c[axis])));
      for (let y = top; y <= bottom; y++)
        for (let x = left; x <= right; x++) {
          const towardB = ((x - a[0]) * v[1] - (y - a[1]) * v[0]) / area;
          const towardC = (u[0] * (y - a[1]) - u[1] * (x - a[0])) / area;
          const depth = a[2] + towardB * u[2] + towardC * v[2];
          const pixel = y * SIZE + x;
          if (towardB < 0 || towardC < 0 || towardB + towardC > 1 || depth >= depths[pixel]) continue;
          depths[pixel] = depth;
          this.greys[pixel] = grey;
          this.points[pixel] = this.pointOfVertex[triangles[at + (towardB > 0.5 ? 1 : towardC > 0.5 ? 2 : 0)]];
        }
    }
  }
}
