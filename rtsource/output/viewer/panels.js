// The page's text. Names come from users and senders, so they only ever go in as text.
import { reading } from "./traces.js";

const SIGNIFICANCE = 0.05;

export const element = (id) => document.getElementById(id);
export const say = (id, text) => (element(id).textContent = text);
const make = (tag, textContent, more = {}) => Object.assign(document.createElement(tag), { textContent, ...more });
const listed = (reasons) => Object.entries(reasons).map(([name, reason]) => `${name} (${reason})`);

function row(...cells) {
  const line = document.createElement("tr");
  line.append(...cells.map((text) => make("td", text)));
  return line;
}

export function showState(state, detail) {
  Object.assign(element("state"), { textContent: state.replace("_", " "), className: `badge ${state}` });
  say("detail", state === "running" ? "" : detail);
}

export function showStatus(status, warnings) {
  const { stream, latency_ms: latency, baseline, bad_channels: bad } = status;
  showState(status.state, status.detail);
  const figures = [stream.name, `${status.rate.toFixed(0)} maps/s`];
  if (latency) figures.push(`latency ${latency.p50.toFixed(0)} ms (p99 ${latency.p99.toFixed(0)})`);
  if (status.scanned) figures.push(`${Math.round(100 * status.scanned)}% scanned`);
  if (status.recording) figures.push("recording");
  say("figures", figures.join(" · "));

  const good = stream.channels - Object.keys(bad).length;
  const leftOut = Object.keys(stream.left_out).length;
  say("channels", stream.channels ? `${good} of ${stream.channels} good, rank ${status.rank ?? "unknown"}, ${leftOut} left out` : "");
  element("channels").title = listed(stream.left_out).join("\n");
  element("notes").replaceChildren(...[...listed(bad), ...status.notes, ...warnings].map((note) => make("li", note)));

  const held = baseline.seconds ? `${baseline.seconds.toFixed(0)} s held` : "none yet";
  say("baseline", baseline.recording === null ? held : `recording: ${Math.round(100 * baseline.recording)}%`);
  element("contrast").checked = status.method === "contrast";
  for (const button of element("bands").children) button.ariaPressed = String(button.dataset.band === status.band.join(" "));
  say("legend", `Template anatomy${status.true_sources.length ? " · ◇ true source" : ""} · ○ peak`);
}

export function showFlags(flags) {
  const shown = flags.filter((flag) => flag !== "warming_up");
  element("flags").replaceChildren(...shown.map((flag) => make("span", flag.replace("_", " "), { className: "badge flag" })));
  document.body.classList.toggle("flagged", shown.length > 0);
}

export function showPeaks({ peaks, sources }, space) {
  const found = sources.length
    ? sources.map(({ position, strength }) => [position, `${(1e9 * strength).toFixed(0)} nAm`, null])
    : peaks.map(({ position, value, p }) => [position, value.toPrecision(2), p]);
  element("peaks").replaceChildren(...found.map(([position, text, p]) => {
    const chance = p === null ? "" : p < 0.001 ? "p < 0.001" : `p = ${p.toPrecision(2)}`;
    const line = row(space.toMni(position).map(Math.round).join(", "), text, chance);
    line.classList.toggle("chance", p >= SIGNIFICANCE);
    return line;
  }));
}

export function showChance({ peaks, significant_above: significant }) {
  const noise = significant !== null && !peaks.some(({ p }) => p < SIGNIFICANCE);
  say("verdict", significant === null ? "This method cannot say what is noise" : noise ? "Nothing above noise" : "");
}

export function showRegions({ regions, pairs }, colourOf, onRemove) {
  const entries = [
    ...Object.entries(regions).map(([name, region]) => ["regions", name, ...reading(region)]),
    ...Object.entries(pairs).map(([name, pair]) => ["pairs", name, pair.laterality, "LI"]),
  ];
  // Rows stay while the names do, or a button would vanish between press and release.
  const body = element("regions");
  const names = JSON.stringify(entries.map(([kind, name]) => [kind, name]));
  if (body.dataset.names !== names) {
    body.dataset.names = names;
    body.replaceChildren(...entries.map(([kind, name]) => {
      const line = row(name, "", "");
      if (kind === "regions") line.cells[0].style.color = colourOf(name);
      line.cells[2].append(make("button", "×", { ariaLabel: `Remove ${name}`, onclick: () => onRemove(kind, name) }));
      return line;
    }));
  }
  entries.forEach(([, , value, unit], at) => {
    body.rows[at].cells[1].textContent = `${value?.toFixed(unit === "LI" ? 2 : 1) ?? "–"} ${unit}`;
  });
}
