// The maps that can be shown in place of the live one: conditions, their contrasts, and what the decoder relies on.
import { element, offer, say } from "./dom.js";
import { request } from "./service.js";

const RENEWAL_MS = 5000;

export class Stills {
  map = null;

  constructor(onChange) {
    Object.assign(this, { onChange, path: null, fetchedAt: 0 });
    element("shown").onchange = element("versus").onchange = () => this.renew();
  }

  get isChosen() {
    return element("shown").value !== "";
  }

  offer(conditions, decoder) {
    const labels = Object.keys(conditions);
    const learnt = Object.values(decoder?.trials ?? {}).every(Boolean) ? (decoder?.labels ?? []) : [];
    offer("shown", [
      ["", "Live map"],
      ...labels.map((label) => [`conditions/${encodeURIComponent(label)}`, `Condition: ${label}`]),
      ...learnt.map((label) => [`decoder/maps/${encodeURIComponent(label)}`, `Decoder: ${label}`]),
    ]);
    offer("versus", [["", "alone"], ...labels.map((label) => [`?versus=${encodeURIComponent(label)}`, `against ${label}`])]);
    say("conditions", labels.map((label) => `${label}: ${conditions[label]}`).join(", ") || "no trials yet");
  }

  async renew() {
    const isCondition = element("shown").value.startsWith("conditions/");
    const path = element("shown").value + (isCondition ? element("versus").value : "");
    element("versus").hidden = !isCondition;
    if (path === this.path && performance.now() - this.fetchedAt < RENEWAL_MS) return;
    if (path !== this.path) this.map = null;
    [this.path, this.fetchedAt] = [path, performance.now()];
    const map = path && (await request(path).catch((error) => say("refusal", error.message)));
    if (path !== this.path) return;
    const values = map && Float32Array.from(map.values, (value) => value ?? NaN);
    this.map = map ? { ...map, values, flags: [], timestamp: 0, signed: map.method !== "pseudo-z" } : null;
    this.onChange();
  }
}
