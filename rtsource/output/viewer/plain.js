// Paints slices and the cortex without WebGL, as over a remote desktop.
import { blend } from "./colours.js";

const MIDDLE = [0, -18, 15];
const SPAN = 210; // mm

export class PlainPainter {
  name = "no WebGL";
  isLost = false;

  constructor(anatomy) {
    this.anatomy = anatomy;
  }

  recolour(overlay) {
    this.overlay = overlay;
  }

  paintSlice(pen, box, { across, up, through }, cursor) {
    const { shape, origin, step, voxels } = this.anatomy;
    const [width, height, strides] = [shape[across], shape[up], [1, shape[0], shape[0] * shape[1]]];
    const level = Math.max(0, Math.min(shape[through] - 1, Math.round((cursor[through] - origin[through]) / step)));
    const [image, buffer] = [new ImageData(width, height), new OffscreenCanvas(width, height)];
    for (let pixel = 0; pixel < width * height; pixel++) {
      const voxel = (pixel % width) * strides[across] + (height - 1 - Math.floor(pixel / width)) * strides[up] + level * strides[through];
      blend(image.data, pixel, 0.75 * voxels[voxel], this.overlay?.voxels[voxel] ?? 0);
    }
    buffer.getContext("2d").putImageData(image, 0, 0);
    pen.drawImage(buffer, ...box);
  }

  // It is rasterised only when it turns; a new map just recolours the pixels.
  paintCortex(pen, size, yaw, pitch) {
    const project = (place) => {
      const [x, y, z] = [0, 1, 2].map((axis) => (size / SPAN) * (place[axis] - MIDDLE[axis]));
      const [right, ahead] = [x * Math.cos(yaw) - y * Math.sin(yaw), x * Math.sin(yaw) + y * Math.cos(yaw)];
      const [cos, sin] = [Math.cos(pitch), Math.sin(pitch)];
      return [size / 2 + right, size / 2 - (z * cos + ahead * sin), ahead * cos - z * sin];
    };
    if (this.angles !== (this.angles = `${yaw} ${pitch}`)) this.#rasterise(size, this.anatomy.corners.map(project));
    const image = new ImageData(size, size);
    this.greys.forEach((grey, pixel) => blend(image.data, pixel, grey, this.overlay?.vertices[this.vertices[pixel]] ?? 0));
    pen.putImageData(image, 0, 0);
    return project;
  }

  #rasterise(size, projected) {
    this.greys = new Uint8Array(size * size);
    this.vertices = new Int32Array(size * size).fill(-1);
    const depths = new Float32Array(size * size).fill(Infinity);
    const { triangles } = this.anatomy;
    for (let at = 0; at < triangles.length; at += 3) {
      const [a, b, c] = [projected[triangles[at]], projected[triangles[at + 1]], projected[triangles[at + 2]]];
      const [u, v] = [b, c].map((corner) => [corner[0] - a[0], corner[1] - a[1], corner[2] - a[2]]);
      const area = u[0] * v[1] - u[1] * v[0];
      if (area >= 0) continue; // It faces away.
      const grey = 30 + (150 * -area) / Math.hypot(u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], area);
      const [left, top] = [0, 1].map((axis) => Math.max(0, Math.ceil(Math.min(a[axis], b[axis], c[axis]))));
      const [right, bottom] = [0, 1].map((axis) => Math.min(size - 1, Math.max(a[axis], b[axis], c[axis])));
      for (let y = top; y <= bottom; y++)
        for (let x = left; x <= right; x++) {
          const towardB = ((x - a[0]) * v[1] - (y - a[1]) * v[0]) / area;
          const towardC = (u[0] * (y - a[1]) - u[1] * (x - a[0])) / area;
          const depth = a[2] + towardB * u[2] + towardC * v[2];
          const pixel = y * size + x;
          if (towardB < 0 || towardC < 0 || towardB + towardC > 1 || depth >= depths[pixel]) continue;
          depths[pixel] = depth;
          this.greys[pixel] = grey;
          this.vertices[pixel] = triangles[at + (towardB > 0.5 ? 1 : towardC > 0.5 ? 2 : 0)];
        }
    }
  }
}
