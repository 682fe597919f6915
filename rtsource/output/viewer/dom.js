// Names come from users and senders, so they only ever go in as text.

export const element = (id) => document.getElementById(id);
export const make = (tag, textContent, more = {}) => Object.assign(document.createElement(tag), { textContent, ...more });

export function say(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

export function row(...cells) {
  const line = document.createElement("tr");
  line.append(...cells.map((text) => make("td", text)));
  return line;
}

// Each option is [value, text]. The choice stays if it can, and an open list is not closed for nothing.
export function offer(id, options) {
  const [select, key] = [element(id), JSON.stringify(options)];
  if (select.dataset.options === key) return;
  const chosen = select.value;
  select.dataset.options = key;
  select.replaceChildren(...options.map(([value, text]) => make("option", text, { value })));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

// A cleared pen that counts in CSS pixels, with the canvas's size in those.
export function penFor(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui", textBaseline: "middle" });
  return { pen, width, height };
}
