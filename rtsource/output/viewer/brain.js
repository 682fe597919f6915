// The three slices and the turnable cortex, with what is marked on them. A painter draws the anatomy and the map.
import { element } from "./dom.js";
import { cross, diamond, ring } from "./marks.js";
import { decode } from "./msgpack.js";
import { Overlay } from "./overlay.js";
import { PlainPainter } from "./plain.js";
import { WebGlPainter } from "./webgl.js";

const MIDDLE = [0, -18, 10];
const SPAN = 200; // mm
const SIZE = 520; // Pixels of each canvas.
const NEAR = 10; // mm from a slice at which a mark still shows.
const RIGHT_ANGLE = Math.PI / 2;
// Each as yaw and pitch.
const STANDARD_VIEWS = { top: [0, RIGHT_ANGLE], left: [RIGHT_ANGLE, 0], right: [-RIGHT_ANGLE, 0], back: [0, 0], front: [Math.PI, 0], below: [0, -RIGHT_ANGLE] };

function penOf(canvas) {
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#000";
  pen.fillRect(0, 0, SIZE, SIZE);
  return pen;
}

class Slice {
  constructor(canvas, across, up) {
    Object.assign(this, { canvas, across, up, through: 3 - across - up });
    canvas.width = canvas.height = SIZE;
  }

  // The MNI place under a pointer event.
  placeOf(event, cursor) {
    const [box, place] = [this.canvas.getBoundingClientRect(), [...cursor]];
    place[this.across] = MIDDLE[this.across] + SPAN * ((event.clientX - box.left) / box.width - 0.5);
    place[this.up] = MIDDLE[this.up] - SPAN * ((event.clientY - box.top) / box.height - 0.5);
    return place;
  }

  draw(painter, { cursor, spheres, truths, peaks }) {
    const [pen, { shape, origin, step }] = [penOf(this.canvas), painter.anatomy];
    const [[left, bottom], [right, top]] = [0, 1].map((end) => this.#pixel(origin.map((at, axis) => at + step * (end * shape[axis] - 0.5))));
    painter.paintSlice(pen, [left, top, right - left, bottom - top], this, cursor);
    const off = (place) => Math.abs(place[this.through] - cursor[this.through]);
    for (const { center, radius, colour } of spheres.filter((sphere) => off(sphere.center) < sphere.radius))
      ring(pen, this.#pixel(center), (Math.sqrt(radius ** 2 - off(center) ** 2) * SIZE) / SPAN, colour);
    for (const peak of peaks.filter((place) => off(place) < NEAR)) ring(pen, this.#pixel(peak), 3, "#fff");
    for (const truth of truths.filter((place) => off(place) < NEAR)) diamond(pen, this.#pixel(truth));
    cross(pen, this.#pixel(cursor), "#fffc");
    this.canvas.parentElement.querySelector("figcaption").textContent = `${"xyz"[this.through]} = ${Math.round(cursor[this.through])} mm`;
  }

  #pixel(place) {
    const offset = (axis) => (place[axis] - MIDDLE[axis]) / SPAN;
    return [SIZE * (0.5 + offset(this.across)), SIZE * (0.5 - offset(this.up))];
  }
}

class Cortex {
  constructor(canvas, onTurn) {
    Object.assign(this, { canvas, onTurn, yaw: 0, pitch: 1.05 });
    canvas.width = canvas.height = SIZE;
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) this.turnTo(this.yaw + event.movementX / 80, this.pitch + event.movementY / 80);
    };
  }

  turnTo(yaw, pitch) {
    Object.assign(this, { yaw, pitch: Math.max(-RIGHT_ANGLE, Math.min(RIGHT_ANGLE, pitch)) });
    this.onTurn();
  }

  draw(painter, { truths }) {
    const pen = penOf(this.canvas);
    const project = painter.paintCortex(pen, SIZE, this.yaw, this.pitch);
    for (const truth of truths) diamond(pen, project(truth));
    Object.assign(pen, { fillStyle: "#fff", font: "bold 26px system-ui", textAlign: "center", textBaseline: "middle" });
    for (const [side, x] of [["L", -84], ["R", 84]]) {
      const isBehind = x * Math.sin(this.yaw) * Math.cos(this.pitch) > 50;
      if (!isBehind) pen.fillText(side, ...project([x, MIDDLE[1], MIDDLE[2]]).slice(0, 2));
    }
  }
}

export class Brain {
  static async create(onTurn) {
    const response = await fetch("viewer/anatomy");
    if (!response.ok) throw new Error((await response.json()).detail);
    const anatomy = decode(await response.arrayBuffer());
    anatomy.voxels = new Uint8Array(anatomy.voxels);
    anatomy.vertices = new Float32Array(anatomy.vertices);
    anatomy.triangles = new Uint16Array(anatomy.triangles);
    anatomy.corners = Array.from({ length: anatomy.vertices.length / 3 }, (_, at) => anatomy.vertices.subarray(3 * at, 3 * at + 3));
    const withWebGl = new URLSearchParams(location.search).has("plain") ? null : await WebGlPainter.create(anatomy, SIZE).catch(console.warn);
    return new Brain(withWebGl ?? new PlainPainter(anatomy), onTurn);
  }

  constructor(painter, onTurn) {
    this.painter = painter;
    this.slices = [["axial", 0, 1], ["coronal", 0, 2], ["sagittal", 1, 2]].map(([id, ...axes]) => new Slice(element(id), ...axes));
    this.cortex = new Cortex(element("surface"), onTurn);
    element("standard-view").onchange = ({ target }) => {
      this.cortex.turnTo(...STANDARD_VIEWS[target.value]);
      target.selectedIndex = 0;
    };
  }

  get description() {
    return `${this.painter.anatomy.whose === "subject" ? "Own MRI, template cortex" : "Template anatomy"} (${this.painter.name})`;
  }

  draw(scene) {
    if (this.painter.isLost) this.painter = new PlainPainter(this.painter.anatomy);
    if (scene.space !== this.space) [this.space, this.overlay] = [scene.space, new Overlay(scene.space, this.painter.anatomy)];
    this.overlay.colour(scene.values, scene.range, scene.tintScanned);
    this.painter.recolour(this.overlay);
    for (const view of [...this.slices, this.cortex]) view.draw(this.painter, scene);
  }
}
