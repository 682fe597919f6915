// What is drawn over the brain.
import { TRUTH_COLOUR } from "./colours.js";

export function ring(pen, [x, y], radius, colour, width = 2) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
}

export function cross(pen, [x, y], colour) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 });
  pen.beginPath();
  for (const [across, down] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
    pen.moveTo(x + 6 * across, y + 6 * down);
    pen.lineTo(x + 16 * across, y + 16 * down);
  }
  pen.stroke();
}

export function diamond(pen, [x, y]) {
  Object.assign(pen, { strokeStyle: TRUTH_COLOUR, lineWidth: 3 });
  pen.beginPath();
  for (const [across, down] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(x + 10 * across, y + 10 * down);
  pen.closePath();
  pen.stroke();
}
