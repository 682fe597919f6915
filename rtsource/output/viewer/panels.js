// The page's text.
import { element, make, row, say } from "./dom.js";
import { reading } from "./traces.js";

const SIGNIFICANCE = 0.05;
const FAR_METRES = 0.01;
const ACTIONS = { start: ["ready", "paused", "finished"], pause: ["running"], skip: ["running"], stop: ["running", "paused"] };

const listed = (reasons) => Object.entries(reasons).map(([name, reason]) => `${name} (${reason})`);
const percent = (share) => `${Math.round(100 * share)}%`;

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
  say("alpha-peak", baseline.alpha_peak ? `alpha peak ${baseline.alpha_peak} Hz` : "");
  say("participant", status.participant ?? "");
  say("recording-switch", status.recording ? "Stop recording" : "Record");
}

export function showProtocol({ state, name, block, index, blocks, remaining, value, threshold, score, withheld, blind }) {
  const place = block === null ? "" : `: ${block} (${index + 1}${blocks ? ` of ${blocks}` : ""})`;
  const left = remaining === null ? "" : `, ${Math.ceil(remaining)} s left`;
  say("protocol", state === "none" ? "none is loaded" : `${name ? `${name}, ` : ""}${state}${place}${left}`);
  const against = value === null || blind ? "" : `${value.toPrecision(3)} against ${threshold.toPrecision(3)}`;
  const reason = withheld && !(blind && withheld === "inhibited") ? `withheld: ${withheld.replace("_", " ")}` : against;
  say("protocol-score", state === "none" ? "" : [`score ${score}`, reason].filter(Boolean).join(" · "));
  for (const [action, states] of Object.entries(ACTIONS)) element(`protocol-${action}`).disabled = !states.includes(state);
}

export function showDecoder({ labels, trials, learning, tested, accuracy, chance, auc }, decoded) {
  element("decoded").replaceChildren(...labels.map((label) => row(label, `${trials[label]} trials`, decoded?.[label] === undefined ? "–" : percent(decoded[label]))));
  const result = tested ? `${percent(accuracy)} of ${tested} unseen trials right (chance reaches ${percent(chance)})` : "";
  say("decoder", auc === null ? result : `${result}, AUC ${auc.toFixed(2)}`);
  element("decode-learning").checked = learning;
}

export function showHead(head) {
  element("head").hidden = !head;
  if (!head) return;
  const { displacement, goodness } = head;
  say("head", displacement === null ? "head not found" : `head ${(1000 * displacement).toFixed(1)} mm off · fit ${(100 * goodness).toFixed(1)}%`);
  element("head").classList.toggle("far", displacement === null || displacement > FAR_METRES);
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
    line.cells[0].append(make("small", ` ${space.labelAt(space.toMni(position))}`));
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
