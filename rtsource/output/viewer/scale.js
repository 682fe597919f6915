// A colour scale that holds still: it rises with a new peak, and then sinks only slowly.

const MEMORY_SECONDS = 20;
const HEADROOM = 1.5; // Over the significant value, so that a peak just past it looks faint.

export class Scale {
  // The highest magnitude of late, on each side of zero.
  follow(map) {
    const meaning = JSON.stringify([map.source_space, map.method, map.unit, map.band]);
    const fading = meaning === this.meaning ? Math.exp(-Math.abs(map.timestamp - this.time) / MEMORY_SECONDS) : 0;
    let [highest, lowest] = [fading * (this.highest ?? 0), fading * (this.lowest ?? 0)];
    // An artifact would leave the scale too wide for a minute.
    if (!fading || !map.flags.includes("artifact"))
      for (const value of map.values) {
        if (value > highest) highest = value;
        if (value < lowest) lowest = value;
      }
    Object.assign(this, { meaning, time: map.timestamp, highest, lowest });
  }

  // For each side that the map has: the colours' `base` and `top`, and the `least` value to show.
  range(map, share, onlySignificant) {
    const side = (extreme, significant, sign) => {
      const chance = sign * (significant ?? 0);
      const top = Math.max(sign * extreme, HEADROOM * chance, Number.MIN_VALUE);
      const peak = map.values.reduce((most, value) => (sign * value > most ? sign * value : most), 0);
      const base = onlySignificant ? chance : 0;
      return { base: sign * base, top: sign * top, least: sign * Math.max(share * peak, base) };
    };
    const signed = map.signed ?? map.significant_below !== null;
    return { rise: side(this.highest, map.significant_above, 1), fall: signed ? side(this.lowest, map.significant_below, -1) : null };
  }
}
