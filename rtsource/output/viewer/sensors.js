// The sensors' own signals: raw traces, their spectrum, and the layout with each channel's quality.
import { element, penFor, say } from "./dom.js";
import { request } from "./service.js";

const PIXELS_A_TRACE = 18;
const LEFT = 62;
const SECONDS = 5;
const UNITS = { eeg: [1e6, "µV"], mag: [1e15, "fT"], grad: [1e13, "fT/cm"] };
const [GOOD, ODD, BAD] = ["#3fb877", "#e0a52a", "#ff5566"];
const ODD_LEVEL = 4; // Times the median channel's amplitude, or that many times less.

const median = (values) => values.toSorted((one, other) => one - other)[values.length >> 1];

export class Sensors {
  constructor(timeline) {
    Object.assign(this, { timeline, first: 0, places: [] });
    element("channels-before").onclick = () => (this.first = Math.max(0, this.first - this.count));
    element("channels-after").onclick = () => (this.first += this.count);
    element("layout").onclick = (event) => (this.first = this.#under(event) ?? this.first);
    element("layout").onpointermove = (event) => {
      const name = this.signals?.names[this.#under(event)];
      event.target.title = name ? `${name}: ${this.bad.get(name) ?? `${this.signals.levels[this.#under(event)]} times the median amplitude`}` : "";
    };
  }

  get count() {
    return Math.max(2, Math.min(32, Math.floor(element("raw").clientHeight / PIXELS_A_TRACE)));
  }

  async renew(status) {
    const first = this.first;
    const signals = (this.signals = await request(`viewer/signals?first=${first}&count=${this.count}`));
    if (this.first === first) this.first = signals.first;
    this.bad = new Map(Object.entries(status.bad_channels));
    this.#drawTraces(signals);
    this.#drawSpectrum(signals, status.band);
    this.#drawLayout(signals);
  }

  #colourOf(channel) {
    const level = this.signals.levels[channel];
    return this.bad.has(this.signals.names[channel]) ? BAD : level > ODD_LEVEL || level < 1 / ODD_LEVEL ? ODD : GOOD;
  }

  #under({ offsetX, offsetY }) {
    const gaps = this.places.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
    return Math.min(...gaps) < 10 ? gaps.indexOf(Math.min(...gaps)) : undefined;
  }

  #drawTraces({ traces, first, names, kinds, timestamp, seconds }) {
    const { pen, width, height } = penFor(element("raw"));
    const [room, x] = [height / traces.length, (time) => width - ((width - LEFT) * (timestamp - time)) / SECONDS];
    this.timeline.draw(pen, x, LEFT, width, 0, height);
    const sizes = traces.map((trace) => median(trace.map(Math.abs)));
    const spanOf = (kind) => 10 * median(sizes.filter((_, at) => kinds[first + at] === kind)) || 1;
    traces.forEach((trace, at) => {
      const [middle, span, colour] = [room * (at + 0.5), spanOf(kinds[first + at]), this.#colourOf(first + at)];
      Object.assign(pen, { fillStyle: colour === GOOD ? "#97a3b6" : colour, strokeStyle: colour === GOOD ? "#c8d6e5" : colour, textAlign: "right" });
      pen.fillText(names[first + at], LEFT - 4, middle, LEFT - 6);
      pen.beginPath();
      trace.forEach((value, index) =>
        pen.lineTo(x(timestamp - seconds * (1 - index / trace.length)), middle - room * Math.max(-1.5, Math.min(1.5, value / span))));
      pen.stroke();
    });
    const [scale, unit] = UNITS[kinds[first]];
    say("raw-scale", `${SECONDS} s, ${Number((scale * spanOf(kinds[first])).toPrecision(2))} ${unit} a row`);
  }

  #drawSpectrum({ frequencies, spectrum, kinds, first }, band) {
    const { pen, width, height } = penFor(element("spectrum"));
    const [scale, unit] = UNITS[kinds[first]];
    const levels = spectrum.map((power) => 10 * Math.log10(power * scale ** 2 || 1e-9)).slice(1);
    const [low, high] = [10 * Math.floor(Math.min(...levels) / 10), 10 * Math.ceil(Math.max(...levels) / 10 + 0.01)];
    const x = (hertz) => 28 + ((width - 40) * hertz) / frequencies.at(-1);
    const y = (level) => 8 + ((height - 26) * (high - level)) / (high - low);
    pen.fillStyle = "#f0a03030";
    pen.fillRect(x(band[0]), 8, x(band[1]) - x(band[0]), height - 26);
    Object.assign(pen, { fillStyle: "#97a3b6", strokeStyle: "#5cc8ff", lineWidth: 1.5, textAlign: "right" });
    for (const level of [low, high]) pen.fillText(level, 24, y(level));
    pen.textAlign = "center";
    for (let hertz = 0; hertz <= frequencies.at(-1); hertz += width < 220 ? 50 : 20) pen.fillText(hertz, x(hertz), height - 8);
    pen.beginPath();
    levels.forEach((level, at) => pen.lineTo(x(frequencies[at + 1]), y(level)));
    pen.stroke();
    say("spectrum-unit", `dB of ${unit}²/Hz, by Hz`);
  }

  #drawLayout({ layout, first, traces }) {
    const { pen, width, height } = penFor(element("layout"));
    const radius = (Math.min(width, height) / 2 - 8) / Math.max(1.12, ...layout.map((place) => Math.hypot(...place)));
    const pixel = ([x, y]) => [width / 2 + radius * x, height / 2 - radius * y];
    Object.assign(pen, { strokeStyle: "#566175", fillStyle: "#97a3b6", textAlign: "center" });
    pen.beginPath();
    pen.arc(width / 2, height / 2, Math.max(0, radius), -1.45, 2 * Math.PI - 1.69);
    pen.lineTo(...pixel([0, 1.13]));
    pen.closePath();
    pen.stroke();
    pen.fillText("L", 8, 10);
    pen.fillText("R", width - 8, 10);
    this.places = layout.map(pixel);
    const size = Math.max(1.5, Math.min(6, (0.55 * radius) / Math.sqrt(new Set(layout.map(String)).size)));
    // Sensors may share a place, and the worst must show.
    for (const colour of [GOOD, ODD, BAD])
      this.places.forEach((place, channel) => {
        if (this.#colourOf(channel) !== colour) return;
        Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff" });
        pen.beginPath();
        pen.arc(...place, size, 0, 2 * Math.PI);
        pen.fill();
        if (channel >= first && channel < first + traces.length) pen.stroke();
      });
  }
}
