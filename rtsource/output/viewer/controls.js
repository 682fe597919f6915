// What the operator can ask of the service.
import { element, offer, say } from "./dom.js";
import { request } from "./service.js";

const valueOf = (id) => element(id).value.trim();
const labelsIn = (id) => valueOf(id).split(",").map((label) => label.trim()).filter(Boolean);
const named = (kind, name) => `${kind}/${encodeURIComponent(name)}`;
const change = (settings) => ask("settings", "PATCH", settings);
const same = (names) => names.map((name) => [name, name]);

async function ask(path, method, body) {
  say("refusal", "");
  await request(path, method, body).catch((error) => say("refusal", error.message));
}

export const remove = (kind, name) => ask(named(kind, name), "DELETE");

function onSubmit(id, act) {
  element(id).onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

function onFile(id, path) {
  element(id).onchange = async ({ target }) => {
    if (target.files.length) await ask(path, "PUT", target.files[0]);
    target.value = "";
  };
}

// The name that was typed, which is then used up.
function nameOr(usual) {
  const name = element("region-name").value || usual;
  element("region-name").value = "";
  return name;
}

export function addSphere(cursor) {
  const region = { center: cursor.map((millimetres) => millimetres / 1000), radius: valueOf("region-radius") / 1000, frame: "mni" };
  ask(named("regions", nameOr(cursor.map(Math.round).join(", "))), "PUT", region);
}

export function connectControls(live) {
  onSubmit("add-region", () => addSphere(live.cursor));
  element("add-named").onchange = ({ target }) => {
    const region = JSON.parse(target.value);
    target.selectedIndex = 0;
    ask(named("regions", nameOr(String(region.preset ?? region.label))), "PUT", region);
  };
  onSubmit("add-pair", () => {
    const members = [element("pair-first").value, element("pair-second").value];
    ask(named("pairs", nameOr(members.join(" / ").slice(0, 100))), "PUT", members);
  });

  for (const button of element("bands").children) button.onclick = () => change({ band: button.dataset.band.split(" ").map(Number) });
  onSubmit("set-band", () => change({ band: [Number(valueOf("band-low")), Number(valueOf("band-high"))] }));
  element("method").onchange = ({ target }) => {
    change({ method: target.value });
    target.blur();
  };
  element("contrast").onchange = ({ target }) => change({ method: target.checked ? "contrast" : "pseudo-z" });
  element("record-baseline").onclick = () => ask("baseline", "POST");
  element("drop-baseline").onclick = () => ask("baseline", "DELETE");
  onFile("baseline-file", "baseline");

  onSubmit("new-participant", () => ask("participant", "POST", { name: valueOf("participant-name") || null }));
  onSubmit("recording", () =>
    live.status.recording ? ask("recording", "DELETE") : ask("recording", "POST", { name: valueOf("recording-name") || null }));
  onFile("protocol-file", "protocol");
  for (const action of ["start", "pause", "skip", "stop"]) element(`protocol-${action}`).onclick = () => ask(`protocol/${action}`, "POST");
  onSubmit("send-marker", () => ask("markers", "POST", { label: valueOf("marker-label") }));

  onSubmit("set-decode", () => change({ decode: labelsIn("decode-labels") }));
  onSubmit("set-evoked", () => change({ evoked: labelsIn("evoked-labels") }));
  element("decode-learning").onchange = ({ target }) => change({ decode_learning: target.checked });
  element("forget-decoder").onclick = () => ask("decoder", "DELETE");
  onFile("decoder-file", "decoder/file");
  element("forget-conditions").onclick = () => ask("conditions", "DELETE");
}

// A field that the operator is not using shows what is in force.
export function showChoices({ choices, space, regions, status }) {
  const presets = choices.presets.map((preset) => [JSON.stringify({ preset }), `preset: ${preset}`]);
  const labels = (space?.atlas?.labels ?? []).map((label) => [JSON.stringify({ label }), String(label)]);
  offer("add-named", [["", "Add a preset or an atlas label…"], ...presets, ...labels.sort((a, b) => a[1].localeCompare(b[1]))]);
  for (const id of ["pair-first", "pair-second"]) offer(id, same(Object.keys(regions)));
  offer("method", same(choices.methods));
  if (document.activeElement !== element("method")) element("method").value = status.method;
  if (element("set-band").dataset.shown !== String(status.band)) {
    [element("band-low").value, element("band-high").value] = status.band;
    element("set-band").dataset.shown = String(status.band);
  }
}
