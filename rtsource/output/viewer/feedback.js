// The participant's screen. It shows only what the protocol says, so it cannot tell a sham either.
import { element, say } from "./dom.js";
import { listen, repeat, request } from "./service.js";

const POLL_MS = 200;
const SILENT_MS = 500;
const LONG_TEXT = 120;
const IDLE_TEXTS = { none: "Please wait.", ready: "Get ready.", paused: "Pause", finished: "Finished. Thank you." };
const HINTS = { artifact: "Keep still", head_moved: "Keep still" };

const live = { protocol: null, heardAt: -Infinity, interval: 0, timestamp: null };
let audio = null;
let wantsSound = null; // Until the button is pressed, the protocol decides.

function show(protocol) {
  const { state, instruction, display, level, reward, score, withheld } = (live.protocol = protocol);
  const text = IDLE_TEXTS[state] ?? instruction;
  say("instruction", text);
  element("instruction").classList.toggle("long", text.length > LONG_TEXT);
  document.body.dataset.display = state === "running" ? display : "none";
  if (level !== null) document.body.style.setProperty("--level", (1 + level) / 2);
  document.body.classList.toggle("rewarded", reward);
  document.body.classList.toggle("withheld", level === null || withheld !== null);
  say("hint", HINTS[withheld] ?? "");
  say("score", score || display !== "none" ? String(score) : "");
  element("sound").ariaPressed = String(wantsSound ?? protocol.sound);
}

const isSilent = () => performance.now() - live.heardAt > SILENT_MS + 2 * live.interval;

// While a first baseline is recorded, a contrast makes no frames; the block's clock then shows that samples come.
async function poll() {
  if (!isSilent() && performance.now() - live.frameAt < POLL_MS) return;
  const [before, asked] = [live.protocol, performance.now()];
  const protocol = await request("protocol").catch(() => null);
  if (!protocol || live.frameAt > asked) return;
  if (protocol.display === "none" && protocol.remaining < before?.remaining && protocol.index === before.index) live.heardAt = performance.now();
  show(protocol);
}

function beep(hertz) {
  if (!(wantsSound ?? live.protocol?.sound)) return;
  audio ??= new AudioContext();
  if (audio.state !== "running") return audio.resume(); // A browser stays silent until its page has been clicked.
  const [tone, volume] = [new OscillatorNode(audio, { frequency: hertz }), new GainNode(audio)];
  volume.gain.setValueAtTime(0.2, audio.currentTime).exponentialRampToValueAtTime(0.001, audio.currentTime + 0.25);
  tone.connect(volume).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.25);
}

listen("summary", (text) => {
  const { protocol, timestamp, seq, quality } = JSON.parse(text);
  if (live.seq < seq) live.interval = Math.min(10000, (1000 * (timestamp - live.timestamp)) / (seq - live.seq), 2 * live.interval + 500);
  Object.assign(live, { seq, timestamp, frameAt: performance.now() });
  if (!quality.flags.includes("late")) live.heardAt = live.frameAt;
  show(protocol ?? { state: "none", level: null, reward: false, withheld: null, display: "none", sound: false });
});
listen("events", (text) => {
  const { kind } = JSON.parse(text);
  if (kind === "reward" || kind === "block") beep(kind === "reward" ? 880 : 440);
});
repeat(poll, POLL_MS);
setInterval(() => document.body.classList.toggle("frozen", isSilent()), 50);

element("full-screen").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen());
element("sound").onclick = () => (element("sound").ariaPressed = String((wantsSound = element("sound").ariaPressed !== "true")));
document.onclick = () => (audio ??= new AudioContext()).resume();
