// An evoked average or its components, in the place of the regions' traces. A click on it chooses the latency.
import { REGION_COLOURS } from "./colours.js";
import { element, penFor, say } from "./dom.js";

const MARGIN = { left: 12, bottom: 22 };
const KIND_COLOURS = { eeg: "#c8d6e550", mag: "#5cc8ff40", grad: "#c8d6e530" };

export class EvokedPlot {
  latency = null;

  constructor(onMove) {
    const canvas = (this.canvas = element("traces"));
    canvas.onpointerdown = canvas.onpointermove = ({ buttons, offsetX }) => {
      if (!buttons || !this.times || this.components) return;
      const share = Math.min(1, Math.max(0, (offsetX - MARGIN.left) / (canvas.clientWidth - 2 * MARGIN.left)));
      this.latency = this.times[Math.round(share * (this.times.length - 1))];
      onMove();
    };
  }

  hide() {
    this.times = this.latency = null;
  }

  // Each sensor type is drawn to its own scale. It starts at the latency of the largest response.
  show({ times, samples, kinds, trials }, components = null, chosen = 0) {
    const largest = (rows) => rows.flat().reduce((most, value) => Math.max(most, Math.abs(value)), Number.MIN_VALUE);
    const sizes = new Map([...new Set(kinds)].map((kind) => [kind, largest(samples.filter((_, at) => kinds[at] === kind))]));
    this.lines = samples.map((row, at) => [row.map((value) => value / sizes.get(kinds[at])), KIND_COLOURS[kinds[at]], 1]);
    if (components) {
      const size = largest(components.map(({ course }) => course));
      this.lines = components.map(({ course }, at) => [course.map((value) => value / size), REGION_COLOURS[at % REGION_COLOURS.length], at === chosen ? 3 : 1]);
    }
    const powers = times.map((time, at) => (time > 0 && !components ? this.lines.reduce((sum, [row]) => sum + row[at] ** 2, 0) : 0));
    this.latency = components ? null : (this.latency ?? times[powers.indexOf(Math.max(...powers))]);
    Object.assign(this, { times, trials, components });
  }

  draw() {
    const { times, latency } = this;
    const { pen, width, height } = penFor(this.canvas);
    const x = (time) => MARGIN.left + ((width - 2 * MARGIN.left) * (time - times[0])) / (times.at(-1) - times[0]);
    const middle = (height - MARGIN.bottom) / 2;
    for (const [row, colour, thickness] of this.lines) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
      pen.beginPath();
      row.forEach((value, at) => pen.lineTo(x(times[0] + ((times.at(-1) - times[0]) * at) / (row.length - 1)), middle * (1 - 0.95 * value)));
      pen.stroke();
    }
    Object.assign(pen, { fillStyle: "#97a3b6", textAlign: "center" });
    const step = times.at(-1) - times[0] > 1.5 ? 500 : 100;
    for (let ms = step * Math.ceil((1000 * times[0] + 1) / step); ms < 1000 * times.at(-1) - 1; ms += step) pen.fillText(`${ms} ms`, x(ms / 1000), height - 10);
    pen.fillRect(x(0), 0, 1, 2 * middle);
    pen.fillStyle = "#f0a030";
    if (latency !== null) pen.fillRect(x(latency) - 1, 0, 2, 2 * middle);
    say("trace-unit", `${this.trials} trials; ${this.components ? "the thick one is mapped" : "click to choose the latency"}`);
  }
}
