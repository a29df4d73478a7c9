"use strict";
// The page's content, unpacked as it is needed. Values stay whole numbers, in units of their last digit.

const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);

// The reverse of `pack` in packing.py.
async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = bytes.length / 4;
  const values = new Int32Array(n);
  for (let i = 0, sum = 0; i < n; i++) {
    sum += bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24);
    values[i] = sum;
  }
  return values;
}

// Columns of one length that lie end to end, as a function from a position to its row.
function records(values, names) {
  const n = values.length / names.length;
  return (position) => Object.fromEntries(names.map((name, k) => [name, values[k * n + position]]));
}

// One measure of one layer. An area that the layer lacks has no records.
async function seriesOf(layer, measure) {
  const rows = await unpack(layer.rows);
  const columns = ["value", "lower", "upper", "verdict", "share", "borrowed", "gap", "gapLower", "gapUpper"];
  const levels = records(await unpack(measure.levels), columns);
  const changes = measure.changes && records(await unpack(measure.changes), [...columns, "direction"]);
  return {
    layer,
    measure,
    level: (area, t) => (rows[area] < 0 ? null : levels(rows[area] * layer.years.length + t)),
    change: (area) => (rows[area] < 0 || !changes ? null : changes(rows[area])),
    whole: (t) => ({ value: measure.whole[0][t], lower: measure.whole[1][t], upper: measure.whole[2][t] }),
  };
}

// Labels go into the page only as text, never as markup.
function element(tag, text = "", attributes = {}, namespace = "http://www.w3.org/1999/xhtml") {
  const made = document.createElementNS(namespace, tag);
  made.textContent = text;
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
