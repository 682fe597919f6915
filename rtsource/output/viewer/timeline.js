// The blocks, markers and rewards of late, drawn behind any traces.

const KEPT_SECONDS = 40;
const MOST_EVENTS = 400;
const BLOCK_TINTS = ["#5cc8ff1c", "#f0a0301c", "#b5e48c1c", "#d98cff1c"];

export class Timeline {
  events = [];
  tints = new Map();
  showsRewards = true;

  add(event) {
    const newestCue = this.events.findLast(({ kind }) => kind !== "marker" && kind !== "reward");
    const isKept = (old) => old === newestCue || Math.abs(old.timestamp - event.timestamp) < 3 * KEPT_SECONDS;
    this.events = [...this.events.filter(isKept), event].slice(-MOST_EVENTS);
  }

  // For a page that was opened in the middle of a block.
  join({ state, block }, timestamp) {
    if (state === "running" && block !== null && !this.events.some(({ kind }) => kind === "block"))
      this.add({ kind: "block", label: block, timestamp });
  }

  // `x` takes a time to pixels.
  draw(pen, x, left, right, top, bottom) {
    const cues = this.events.filter(({ kind }) => kind !== "marker" && kind !== "reward");
    pen.textAlign = "left";
    cues.forEach(({ kind, label, timestamp }, at) => {
      const name = kind === "block" ? label : kind === "resumed" ? cues.slice(0, at).findLast((cue) => cue.kind === "block")?.label : null;
      const [from, to] = [Math.max(left, x(timestamp)), Math.min(right, x(cues[at + 1]?.timestamp ?? Infinity))];
      if (!name || to <= from) return;
      if (!this.tints.has(name)) this.tints.set(name, BLOCK_TINTS[this.tints.size % BLOCK_TINTS.length]);
      pen.fillStyle = this.tints.get(name);
      pen.fillRect(from, top, to - from, bottom - top);
      pen.fillStyle = "#c8d6e5";
      if (to - from > 24) pen.fillText(name, from + 3, top + 7, to - from - 6);
    });
    let free = left;
    for (const { kind, label, timestamp } of this.events) {
      const at = x(timestamp);
      if (at < left || at > right) continue;
      pen.fillStyle = kind === "reward" ? "#3dff8a" : "#97a3b6";
      if (kind === "reward" && this.showsRewards) pen.fillRect(at - 1, bottom - 6, 2, 6);
      if (kind !== "marker") continue;
      pen.fillRect(at, top + 14, 1, bottom - top - 14);
      if (at >= free) pen.fillText(label.slice(0, 20), at + 3, top + 21);
      free = at >= free ? at + 6 + pen.measureText(label.slice(0, 20)).width : free;
    }
  }
}
