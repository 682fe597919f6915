// Joins the service, the views and the controls.
import { Brain } from "./brain.js";
import { codeOf, drawBar, REGION_COLOURS } from "./colours.js";
import { addSphere, connectControls, remove, showChoices } from "./controls.js";
import { element, say } from "./dom.js";
import { decode } from "./msgpack.js";
import { showChance, showDecoder, showFlags, showHead, showPeaks, showProtocol, showRegions, showState, showStatus } from "./panels.js";
import { Scale } from "./scale.js";
import { Sensors } from "./sensors.js";
import { listen, Refusal, repeat, request } from "./service.js";
import { distance, Space } from "./space.js";
import { Stills } from "./stills.js";
import { Timeline } from "./timeline.js";
import { Traces } from "./traces.js";

const POLL_MS = 400;
const FOLLOW_MM = 8; // The slices hold still while the peak only trembles.
const IDLE_OVER_BUSY = 4; // The service may share this processor, and its feedback comes first.

const live = { status: null, space: null, map: null, mapAt: 0, summary: null, regions: {}, cursor: [0, -18, 50] };
const [scale, timeline, stills] = [new Scale(), new Timeline(), new Stills(repaint)];
const [traces, sensors] = [new Traces(element("traces"), timeline), new Sensors(timeline)];
const colourOf = (name) => REGION_COLOURS[Object.keys(live.summary?.regions ?? {}).indexOf(name) % REGION_COLOURS.length];
let brain = null;
let painting = false;
let brainDueAt = 0;

function repaint() {
  if (!painting) requestAnimationFrame(paint);
  painting = true;
}

function paint() {
  painting = false;
  const { space, summary } = live;
  const chosen = stills.isChosen ? stills.map : live.map;
  const map = chosen?.source_space === space?.id ? chosen : null;
  const own = stills.isChosen ? new Scale() : scale;
  if (map && stills.isChosen) own.follow(map);
  const range = map && own.range(map, element("threshold").value / 100, element("significant").checked);
  if (brain && space && performance.now() >= brainDueAt) paintBrain(map, range);
  say("traces-title", stills.plot.times ? "Evoked" : "Regions");
  if (stills.plot.times) stills.plot.draw();
  else {
    traces.draw(colourOf);
    say("trace-unit", { "%": "change from the baseline, %", nAm: "RMS moment, nAm", "": "none is watched" }[traces.unit]);
  }
  showHead(summary?.head);
  say("threshold-text", `${element("threshold").value}% of the peak`);
  if (summary) showRegions(summary, colourOf, remove);
  if (!map) return;
  drawBar(element("colour-bar"), range);
  say("scale-low", range.fall?.top.toPrecision(2) ?? "0");
  say("scale-high", range.rise.top.toPrecision(2));
  const caption = map.caption ?? `${(map.band ?? live.status.band).join("–")} Hz`;
  say("unit", `${map.method} (${map.unit})${map.method === "decoder" ? "" : `, ${caption}`}`);
  showFlags(map.flags);
  if (!summary) return;
  showPeaks(stills.isChosen ? { peaks: [strongest(map)], sources: [] } : summary, space);
  if (stills.isChosen) say("verdict", "All trials so far; not tested against chance");
  else showChance(summary);
}

function strongest({ values }) {
  const point = values.reduce((best, value, at) => (Math.abs(value) > (Math.abs(values[best]) || 0) ? at : best), 0);
  return { position: live.space.positions[point], value: values[point], p: null };
}

function paintBrain(map, range) {
  const { space, status, summary } = live;
  const found = !map ? [] : stills.isChosen ? [strongest(map)] : summary?.sources.length ? summary.sources : (summary?.peaks ?? []);
  const peaks = found.filter(({ value }) => value === undefined || codeOf(value, range)).map((peak) => space.toMni(peak.position));
  if (element("follow").checked && peaks.length && distance(peaks[0], live.cursor) > FOLLOW_MM) live.cursor = peaks[0];
  const truths = status.true_sources.filter((source) => source.moment).map((source) => space.toMni(source.position));
  const start = performance.now();
  const tintScanned = element("show-scanned").checked && !stills.isChosen;
  brain.draw({ space, values: map?.values, range, tintScanned, peaks, truths, cursor: live.cursor, spheres: spheres(space) });
  element("surface").getContext("2d").getImageData(0, 0, 1, 1); // Waits for the drawing, so that all of it is timed.
  brainDueAt = performance.now() + Math.min(1500, IDLE_OVER_BUSY * (performance.now() - start));
  say("legend", `${brain.description}${truths.length ? " · ◇ true source" : ""} · ○ peak`);
  say("cursor", `${live.cursor.map(Math.round).join(", ")} ${space.labelAt(live.cursor)}`);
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
    live.choices ??= await request("viewer/choices");
    live.regions = await request("regions");
    const protocol = await request("protocol");
    showProtocol(protocol);
    timeline.showsRewards = !protocol.blind; // Beside the true traces, they would give a sham away.
    if (live.summary) timeline.join(protocol, live.summary.timestamp);
    if (status.source_space) await pollTheRun(status);
    showChoices(live);
    if (!["warming_up", "running"].includes(status.state)) trouble = status.detail;
    else if (performance.now() - live.mapAt > 4000 + 2000 / (status.rate || 0.1)) trouble = "No maps reach this page.";
  } catch (error) {
    trouble = error instanceof Refusal ? error.message : "The service is lost; trying again.";
    showState("offline", trouble);
  }
  say("lost", trouble);
  document.body.classList.toggle("stale", trouble !== "");
  repaint();
}

async function pollTheRun(status) {
  if (status.source_space !== live.space?.id) {
    const space = new Space(await request("source-space"));
    space.atlas = await request("atlas").catch((error) => say("refusal", error.message));
    [brain, live.space] = [await createBrain(), space];
  }
  const decoder = await request("decoder");
  showDecoder(decoder, live.summary?.decoded);
  stills.offer(await request("conditions"), decoder, await request("evoked"), live.choices.evoked_methods);
  stills.renew();
}

async function createBrain() {
  const created = await Brain.create(repaint);
  for (const slice of created.slices) {
    slice.canvas.onclick = (event) => {
      live.cursor = slice.placeOf(event, live.cursor);
      element("follow").checked = false;
      repaint();
    };
    slice.canvas.ondblclick = () => addSphere(live.cursor);
  }
  return created;
}

connectControls(live);
for (const id of ["threshold", "significant", "follow", "show-scanned"]) element(id).oninput = repaint;
listen("map", (data) => {
  const map = decode(data);
  Object.assign(live, { map: { ...map, values: new Float32Array(map.values) }, mapAt: performance.now() });
  scale.follow(live.map);
  repaint();
});
listen("summary", (text) => traces.add((live.summary = JSON.parse(text))));
listen("events", (text) => timeline.add(JSON.parse(text)));
repeat(poll, POLL_MS);
// The status says why there are no signals.
repeat(() => live.status?.source_space && !document.hidden && sensors.renew(live.status).catch(() => {}), POLL_MS);
