// The maps that can be shown in place of the live one: conditions, evoked averages, and what the decoder relies on.
import { element, offer, say } from "./dom.js";
import { EvokedPlot } from "./evoked.js";
import { request } from "./service.js";

const RENEWAL_MS = 5000;
const PLOTTED_TIMES = 180;
const PATIENCE_MS = 60000; // An inverse operator takes seconds.

export class Stills {
  map = null;

  constructor(onChange) {
    Object.assign(this, { onChange, wish: null, fetchedAt: 0, isBusy: false, labels: [], methods: [], found: null });
    this.plot = new EvokedPlot(() => this.renew());
    element("versus").onchange = () => this.renew();
    element("shown").onchange = () => {
      this.map = this.found = null;
      this.plot.hide();
      this.renew();
    };
  }

  get isChosen() {
    return element("shown").value !== "";
  }

  offer(conditions, decoder, evoked, methods) {
    Object.assign(this, { labels: Object.keys(conditions), methods });
    const learnt = Object.values(decoder?.trials ?? {}).every(Boolean) ? (decoder?.labels ?? []) : [];
    const averaged = Object.keys(evoked).filter((label) => evoked[label].trials);
    const options = (path, title, labels) => labels.map((label) => [`${path}/${encodeURIComponent(label)}`, `${title}: ${label}`]);
    offer("shown", [
      ["", "Live map"],
      ...options("conditions", "Condition", this.labels),
      ...options("evoked/maps", "Evoked", averaged),
      ...options("evoked/components", "Components", averaged),
      ...options("decoder/maps", "Decoder", learnt),
    ]);
    say("conditions", this.labels.map((label) => `${label}: ${conditions[label]}`).join(", ") || "no trials yet");
    say("evoked", Object.entries(evoked).map(([label, { trials, skipped }]) => `${label}: ${trials} averaged, ${skipped} skipped`).join("; "));
  }

  // One request at a time. Whatever was chosen meanwhile comes next.
  async renew() {
    const path = element("shown").value;
    this.#offerDetails(path);
    const wish = JSON.stringify([path, element("versus").value, this.plot.latency]);
    const isDue = performance.now() - this.fetchedAt > RENEWAL_MS;
    if (this.isBusy || (wish === this.wish && !isDue)) return;
    this.isBusy = true;
    const map = path && (await this.#fetch(path, isDue).catch((error) => say("refusal", error.message)));
    Object.assign(this, { isBusy: false, wish, fetchedAt: isDue ? performance.now() : this.fetchedAt });
    if (path === element("shown").value) {
      const values = map && Float32Array.from(map.values, (value) => value ?? NaN);
      this.map = map ? { ...map, values, flags: [], timestamp: 0, signed: ["contrast", "decoder"].includes(map.method) } : null;
    } else this.plot.hide();
    this.onChange();
    this.renew();
  }

  #offerDetails(path) {
    let details = [];
    if (path.startsWith("conditions/"))
      details = [["", "alone"], ...this.labels.map((label) => [`?versus=${encodeURIComponent(label)}`, `against ${label}`])];
    if (path.startsWith("evoked/maps/")) details = this.methods.map((method) => [method, method]);
    if (path.startsWith("evoked/components/")) details = (this.found?.components ?? []).map((_, at) => [String(at), `component ${at + 1}`]);
    offer("versus", details);
    element("versus").hidden = !details.length;
  }

  async #fetch(path, isDue) {
    const detail = element("versus").value;
    if (!path.startsWith("evoked/")) return request(path + detail);
    const ask = (own) => request(own, "GET", undefined, PATIENCE_MS);
    const isNew = isDue || !this.plot.times;
    if (isNew) this.average = await ask(`${path.replace(/\/\w+\//, "/averages/")}?most_times=${PLOTTED_TIMES}`);
    if (path.startsWith("evoked/maps/")) {
      if (isNew) this.plot.show(this.average);
      const map = await ask(`${path}?latency=${this.plot.latency}&method=${detail}&renew=${isNew}`);
      return { ...map, caption: `at ${Math.round(1000 * map.timestamp)} ms` };
    }
    if (isNew) this.found = await ask(path);
    const { components, source_space } = this.found;
    const chosen = Math.min(Number(detail), components.length - 1);
    this.plot.show(this.average, components, chosen);
    if (!components.length) throw new Error("No component stands out of chance yet; it takes many trials.");
    const { values, source } = components[chosen];
    return { source_space, values, method: "MUCA", unit: "a dipole's fit", caption: `${(1e9 * source.strength).toFixed(0)} nAm` };
  }
}
