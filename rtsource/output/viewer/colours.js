// Turns a map into a colour for each point.

export const REGION_COLOURS = ["#5cc8ff", "#d98cff", "#ff8fa3", "#c8d6e5", "#7f9cff", "#b5e48c"];
export const TRUTH_COLOUR = "#3dff8a";
const SCANNED = [60, 170, 190, 45];

// From dark at a side's `base` to bright at its `top`: warm for a rise, cool for a fall.
function colour(value, { rise, fall }) {
  const side = value < 0 ? fall : rise;
  if (!side || !(Math.abs(value) >= Math.abs(side.least))) return null;
  const height = Math.min(1, (value - side.base) / (side.top - side.base));
  const [strong, middle, weak] = [Math.min(255, 190 + 200 * height), 30 + 215 * height, 60 * height];
  return side === rise ? [strong, middle, weak, 225] : [weak, middle, strong, 225];
}

export const isShown = (value, range) => colour(value, range) !== null;

export function colourPoints(values, range, tintScanned) {
  const rgba = new Uint8ClampedArray(4 * values.length);
  const pruned = tintScanned && values.some(Number.isNaN);
  values.forEach((value, point) => {
    const shade = colour(value, range) ?? (pruned && !Number.isNaN(value) ? SCANNED : null);
    if (shade) rgba.set(shade, 4 * point);
  });
  return rgba;
}

// Paints grey pixels, each under the colour of its point (or of none, at -1).
export function blend(image, greys, points, rgba) {
  for (let pixel = 0; pixel < greys.length; pixel++) {
    const at = 4 * points[pixel];
    const alpha = rgba && at >= 0 ? rgba[at + 3] / 255 : 0;
    for (let part = 0; part < 3; part++)
      image.data[4 * pixel + part] = alpha ? greys[pixel] + alpha * (rgba[at + part] - greys[pixel]) : greys[pixel];
    image.data[4 * pixel + 3] = 255;
  }
}

export function drawBar(canvas, range) {
  const pen = canvas.getContext("2d");
  const [low, high] = [range.fall?.top ?? 0, range.rise.top];
  for (let x = 0; x < canvas.width; x++) {
    const value = low + ((high - low) * x) / (canvas.width - 1);
    pen.fillStyle = `rgb(${(colour(value, range) ?? [44, 52, 66]).slice(0, 3)})`;
    pen.fillRect(x, 0, 1, 1);
  }
}
