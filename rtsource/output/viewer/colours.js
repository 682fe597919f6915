// Turns a map into a colour for each point.

export const REGION_COLOURS = ["#5cc8ff", "#d98cff", "#ff8fa3", "#c8d6e5", "#7f9cff", "#b5e48c"];
export const TRUTH_COLOUR = "#3dff8a";
const SCANNED = [60, 170, 190, 45];

// From dark at the threshold to bright at the top: warm for a rise, cool for a fall.
function colour(share, threshold) {
  const height = (Math.abs(share) - threshold) / (1 - threshold);
  if (!(height >= 0)) return null;
  const [strong, middle, weak] = [Math.min(255, 190 + 200 * height), 30 + 215 * height, 60 * height];
  return share > 0 ? [strong, middle, weak, 225] : [weak, middle, strong, 225];
}

export function colourPoints(values, top, threshold, tintScanned) {
  const rgba = new Uint8ClampedArray(4 * values.length);
  const pruned = tintScanned && values.some(Number.isNaN);
  values.forEach((value, point) => {
    const shade = colour(value / top, threshold) ?? (pruned && !Number.isNaN(value) ? SCANNED : null);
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

export function drawBar(canvas, signed, threshold) {
  const pen = canvas.getContext("2d");
  for (let x = 0; x < canvas.width; x++) {
    const share = x / (canvas.width - 1);
    pen.fillStyle = `rgb(${(colour(signed ? 2 * share - 1 : share, threshold) ?? [44, 52, 66]).slice(0, 3)})`;
    pen.fillRect(x, 0, 1, 1);
  }
}
