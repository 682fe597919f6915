// The regions' last half minute.
import { penFor } from "./dom.js";

const SECONDS = 30;
const MARGIN = { left: 44, top: 10, bottom: 22 };

// Percent change once there is a baseline, else the RMS moment.
export function reading(region) {
  return region.percent === null ? [1e9 * Math.sqrt(region.power), "nAm"] : [region.percent, "%"];
}

export class Traces {
  constructor(canvas, timeline) {
    Object.assign(this, { canvas, timeline, samples: [], unit: "" });
  }

  add({ timestamp, regions, quality }) {
    const readings = Object.entries(regions).map(([name, region]) => [name, ...reading(region)]);
    const unit = readings[0]?.[2] ?? "";
    const kept = (sample) => unit === this.unit && sample.timestamp > timestamp - SECONDS && sample.timestamp < timestamp;
    this.samples = this.samples.filter(kept);
    this.samples.push({ timestamp, values: new Map(readings), flagged: quality.flags.includes("artifact") });
    this.unit = unit;
  }

  draw(colourOf) {
    const { canvas, samples } = this;
    const { pen, width, height } = penFor(canvas);
    const newest = samples.at(-1);
    if (!newest) return;
    const trusted = samples.filter((sample) => !sample.flagged).flatMap((sample) => [...sample.values.values()]);
    const low = this.unit === "%" ? -100 : 0;
    const high = trusted.reduce((most, value) => Math.max(most, 1.1 * value), this.unit === "%" ? 100 : 1);
    const x = (time) => width - ((width - MARGIN.left) * (newest.timestamp - time)) / SECONDS;
    const y = (value) => MARGIN.top + ((height - MARGIN.top - MARGIN.bottom) * (high - value)) / (high - low);

    this.timeline.draw(pen, x, MARGIN.left, width, MARGIN.top, height - MARGIN.bottom);
    pen.textAlign = "right";
    for (const value of [low, low && high < 600 ? 0 : high / 2, high]) {
      pen.fillStyle = "#2c3442";
      pen.fillRect(MARGIN.left, y(value), width, 1);
      pen.fillStyle = "#97a3b6";
      pen.fillText(value.toFixed(high < 10 ? 1 : 0), MARGIN.left - 6, y(value));
    }
    for (const ago of [20, 10]) pen.fillText(`${ago} s ago`, x(newest.timestamp - ago) + 20, height - 10);
    for (const name of newest.values.keys()) {
      Object.assign(pen, { strokeStyle: colourOf(name), lineWidth: 1.8 });
      pen.beginPath();
      samples.forEach(({ timestamp, values, flagged }, at) => {
        const before = samples[at - 1];
        const joined = before?.values.has(name) && !before.flagged && timestamp - before.timestamp < 1.5;
        if (values.has(name) && !flagged) pen[joined ? "lineTo" : "moveTo"](x(timestamp), y(values.get(name)));
      });
      pen.stroke();
    }
  }
}
