// The live map as three maximum-intensity projections.
import { decodeMap } from "./msgpack.js";

const VIEWS = [
  { id: "top", across: 0, up: 1, sides: ["L", "R"] },
  { id: "back", across: 0, up: 2, sides: ["L", "R"] },
  { id: "side", across: 1, up: 2, sides: ["Back", "Front"] },
];
const PIXELS_PER_METRE = 2000;
const element = (id) => document.getElementById(id);
let space = null;
let newest = null;

async function loadSpace() {
  const { id, positions } = await (await fetch("v1/source-space")).json();
  const middle = [0, 1, 2].map((axis) => positions.reduce((sum, point) => sum + point[axis], 0) / positions.length);
  space = { id, positions, middle, dot: Math.max(5, 250 / Math.cbrt(positions.length)) };
}

function draw(map) {
  const order = [...map.values.keys()].sort((a, b) => (map.values[a] || 0) - (map.values[b] || 0));
  const highest = map.values[order.at(-1)];
  for (const { id, across, up, sides } of VIEWS) {
    const pen = element(id).getContext("2d");
    pen.clearRect(0, 0, 400, 400);
    for (const point of order) {
      const share = map.values[point] / highest;
      const offset = (axis) => PIXELS_PER_METRE * (space.positions[point][axis] - space.middle[axis]);
      pen.fillStyle = share >= 0 ? `hsl(${260 + 155 * share} 85% ${18 + 50 * share}%)` : "#232a35";
      pen.fillRect(200 + offset(across) - space.dot / 2, 200 - offset(up) - space.dot / 2, space.dot, space.dot);
    }
    Object.assign(pen, { fillStyle: "#dde3ec", font: "16px system-ui", textAlign: "left" });
    pen.fillText(sides[0], 0, 24);
    pen.textAlign = "right";
    pen.fillText(sides[1], 400, 24);
  }
  const peak = space.positions[order.at(-1)].map((metres) => Math.round(1000 * metres)).join(", ");
  element("caption").textContent =
    `Map ${map.seq}: ${map.method}, ${map.band.join(" to ")} Hz. ` +
    `Highest ${highest.toPrecision(3)} (${map.unit}) at (${peak}) mm. Grey points were not scanned.`;
}

function listen() {
  const socket = new WebSocket(new URL("v1/ws/map", location.href).href.replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.onmessage = (message) => (newest = decodeMap(message.data));
  socket.onclose = () => setTimeout(listen, 1000);
}

async function poll() {
  let live = false;
  try {
    const status = await (await fetch("v1/status")).json();
    element("state").textContent = status.detail;
    if (status.source_space && status.source_space !== space?.id) await loadSpace();
    live = ["warming_up", "running"].includes(status.state);
  } catch {
    element("state").textContent = "The service does not answer.";
  }
  document.querySelector("main").classList.toggle("stale", !live);
  setTimeout(poll, 300);
}

function paint() {
  if (newest && newest.source_space === space?.id) draw(newest);
  newest = null;
  requestAnimationFrame(paint);
}

listen();
poll();
paint();
