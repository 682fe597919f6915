// A map's colours. Each value gets a one-byte code, and the palette has each code's colour.

export const REGION_COLOURS = ["#5cc8ff", "#d98cff", "#ff8fa3", "#c8d6e5", "#7f9cff", "#b5e48c"];
export const TRUTH_COLOUR = "#3dff8a";
// The codes leave gaps, since a graphics card blends each with its neighbours.
export const SCANNED = 4;
const [FALL, RISE, STEPS] = [16, 144, 111];

// From dark at a side's `base` to bright at its `top`: warm for a rise, cool for a fall.
export const PALETTE = Array.from({ length: 256 }, (_, code) => {
  if (code < FALL - 4) return [60, 170, 190, code < 2 ? 0 : 45];
  const rises = code >= RISE - 4;
  const height = Math.max(0, Math.min(1, (code - (rises ? RISE : FALL)) / STEPS));
  const [strong, middle, weak] = [Math.min(255, 190 + 200 * height), 30 + 215 * height, 60 * height].map(Math.round);
  return rises ? [strong, middle, weak, 225] : [weak, middle, strong, 225];
});

// 0 for a value that is not shown.
export function codeOf(value, { rise, fall }) {
  const side = value < 0 ? fall : rise;
  if (!side || !(Math.abs(value) >= Math.abs(side.least))) return 0;
  return (side === rise ? RISE : FALL) + Math.round(STEPS * Math.min(1, (value - side.base) / (side.top - side.base)));
}

// Writes a grey under a code's colour into an RGBA array.
export function blend(rgba, index, grey, code) {
  const colour = PALETTE[code];
  for (let part = 0; part < 3; part++) rgba[4 * index + part] = grey + ((colour[part] - grey) * colour[3]) / 255;
  rgba[4 * index + 3] = 255;
}

export function drawBar(canvas, range) {
  const pen = canvas.getContext("2d");
  const [low, high] = [range.fall?.top ?? 0, range.rise.top];
  for (let x = 0; x < canvas.width; x++) {
    const code = codeOf(low + ((high - low) * x) / (canvas.width - 1), range);
    pen.fillStyle = `rgb(${code ? PALETTE[code].slice(0, 3) : [44, 52, 66]})`;
    pen.fillRect(x, 0, 1, 1);
  }
}
