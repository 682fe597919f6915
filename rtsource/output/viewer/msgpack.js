// Reads the few MessagePack types that the service sends. Binary fields become ArrayBuffers.

export function decode(buffer) {
  const view = new DataView(buffer);
  let at = 0;
  const number = (getter, size) => Number(view[getter]((at += size) - size));
  const length = (size) => number(`getUint${8 * size}`, size);
  const bytes = (count) => buffer.slice(at, (at += count));
  const text = (count) => new TextDecoder().decode(bytes(count));
  const list = (count, item) => Array.from({ length: count }, item);

  function read() {
    const tag = length(1);
    if (tag < 0x80) return tag;
    if (tag < 0x90) return Object.fromEntries(list(tag - 0x80, () => [read(), read()]));
    if (tag < 0xa0) return list(tag - 0x90, read);
    if (tag < 0xc0) return text(tag - 0xa0);
    if (tag === 0xc0) return null;
    if (tag >= 0xc4 && tag <= 0xc6) return bytes(length(1 << (tag - 0xc4)));
    if (tag === 0xcb) return number("getFloat64", 8);
    if (tag >= 0xcc && tag <= 0xce) return length(1 << (tag - 0xcc));
    if (tag === 0xcf) return number("getBigUint64", 8);
    if (tag === 0xd9) return text(length(1));
    throw new Error(`unexpected MessagePack type 0x${tag.toString(16)}`);
  }

  return read();
}
