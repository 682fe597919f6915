// Joins the service, the views and the controls.
import { colourPoints, drawBar, isShown, REGION_COLOURS } from "./colours.js";
import { decode } from "./msgpack.js";
import { element, say, showChance, showFlags, showPeaks, showRegions, showState, showStatus } from "./panels.js";
import { Scale } from "./scale.js";
import { listen, Refusal, request } from "./service.js";
import { Slice } from "./slices.js";
import { distance, Space } from "./space.js";
import { Surface } from "./surface.js";
import { Traces } from "./traces.js";

const POLL_MS = 400;
const FOLLOW_MM = 8; // The slices hold still while the peak only trembles.

const live = { status: null, space: null, map: null, mapAt: 0, summary: null, regions: {}, cursor: [0, -18, 50] };
const scale = new Scale();
const traces = new Traces(element("traces"));
const colourOf = (name) => REGION_COLOURS[Object.keys(live.summary?.regions ?? {}).indexOf(name) % REGION_COLOURS.length];
let views = [];
let painting = false;

function repaint() {
  if (!painting) requestAnimationFrame(paint);
  painting = true;
}

function paint() {
  painting = false;
  const { space, status, summary } = live;
  const map = live.map?.source_space === space?.id ? live.map : null;
  const range = map && scale.range(map, element("threshold").value / 100, element("significant").checked);
  const shown = map && summary ? summary.peaks.filter((peak) => isShown(peak.value, range)) : [];
  const peaks = (map && summary?.sources.length ? summary.sources : shown).map((peak) => space.toMni(peak.position));
  if (element("follow").checked && peaks.length && distance(peaks[0], live.cursor) > FOLLOW_MM) live.cursor = peaks[0];

  const scene = {
    space,
    peaks,
    cursor: live.cursor,
    rgba: map && colourPoints(map.values, range, element("show-scanned").checked),
    truths: space ? (status?.true_sources ?? []).filter((source) => source.moment).map((source) => space.toMni(source.position)) : [],
    spheres: space ? spheres(space) : [],
  };
  for (const view of views) view.draw(scene);
  traces.draw(colourOf);
  say("trace-unit", { "%": "change from the baseline, %", nAm: "RMS moment, nAm", "": "none is watched" }[traces.unit]);
  say("threshold-text", `${element("threshold").value}% of the peak`);
  if (!map) return;
  drawBar(element("colour-bar"), range);
  say("scale-low", range.fall?.top.toPrecision(2) ?? "0");
  say("scale-high", range.rise.top.toPrecision(2));
  say("unit", `${map.method} (${map.unit}), ${map.band.join("–")} Hz`);
  showFlags(map.flags);
  if (!summary) return;
  showPeaks(summary, space);
  showChance(summary);
  showRegions(summary, colourOf, (kind, name) => ask(`${kind}/${encodeURIComponent(name)}`, "DELETE"));
}

function spheres(space) {
  return Object.entries(live.regions)
    .filter(([, region]) => region.center)
    .map(([name, { center, radius, frame }]) => ({
      center: frame === "mni" ? center.map((metres) => 1000 * metres) : space.toMni(center),
      radius: 1000 * radius * (frame === "mni" ? 1 : space.scale),
      colour: colourOf(name),
    }));
}

async function poll() {
  let trouble = "";
  try {
    const status = (live.status = await request("status"));
    showStatus(status, live.summary?.quality.warnings ?? []);
    if (status.source_space && status.source_space !== live.space?.id) live.space = new Space(await request("source-space"));
    live.regions = await request("regions");
    if (!views.length) await createViews();
    if (!["warming_up", "running"].includes(status.state)) trouble = status.detail;
    else if (performance.now() - live.mapAt > 1500 + 2000 / (status.rate || 0.1)) trouble = "No maps reach this page.";
  } catch (error) {
    trouble = error instanceof Refusal ? error.message : "The service is lost; trying again.";
    showState("offline", trouble);
  }
  say("lost", trouble);
  document.body.classList.toggle("stale", trouble !== "");
  repaint();
  setTimeout(poll, POLL_MS);
}

async function createViews() {
  const anatomy = decode(await (await fetch("viewer/anatomy")).arrayBuffer());
  anatomy.voxels = new Uint8Array(anatomy.voxels);
  anatomy.vertices = new Float32Array(anatomy.vertices);
  anatomy.triangles = new Uint16Array(anatomy.triangles);
  const slices = [["axial", 0, 1], ["coronal", 0, 2], ["sagittal", 1, 2]].map(
    ([id, across, up]) => new Slice(element(id), anatomy, across, up));
  for (const slice of slices) {
    slice.canvas.onclick = (event) => {
      live.cursor = slice.placeOf(event, live.cursor);
      element("follow").checked = false;
      repaint();
    };
    slice.canvas.ondblclick = addRegion;
  }
  views = [...slices, new Surface(element("surface"), anatomy, repaint)];
}

async function ask(path, method, body) {
  say("refusal", "");
  await request(path, method, body).catch((error) => say("refusal", error.message));
}

function addRegion(event) {
  event.preventDefault();
  const name = element("region-name").value || live.cursor.map(Math.round).join(", ");
  element("region-name").value = "";
  const center = live.cursor.map((millimetres) => millimetres / 1000);
  ask(`regions/${encodeURIComponent(name)}`, "PUT", { center, radius: element("region-radius").value / 1000, frame: "mni" });
}

element("add-region").onsubmit = addRegion;
element("record-baseline").onclick = () => ask("baseline", "POST");
element("contrast").onchange = ({ target }) => ask("settings", "PATCH", { method: target.checked ? "contrast" : "pseudo-z" });
for (const button of element("bands").children)
  button.onclick = () => ask("settings", "PATCH", { band: button.dataset.band.split(" ").map(Number) });
for (const id of ["threshold", "significant", "follow", "show-scanned"]) element(id).oninput = repaint;

listen("map", (data) => {
  const map = decode(data);
  Object.assign(live, { map: { ...map, values: new Float32Array(map.values) }, mapAt: performance.now() });
  scale.follow(live.map);
  repaint();
});
listen("summary", (text) => traces.add((live.summary = JSON.parse(text))));
poll();
