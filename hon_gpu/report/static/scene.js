// Making elements and writing numbers. Text is only ever added as text nodes, so ids cannot become markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child !== null));
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const capital = (text) => text[0].toUpperCase() + text.slice(1);

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function number(value) {
  const size = Math.abs(value);
  const text = size >= 100 ? WHOLE.format(size) : size && size < 1e-6 ? size.toExponential(1) : THREE_DIGITS.format(size);
  return value < 0 ? `−${text}` : text;
}

const shortNumber = (value) => (value >= 1e4 ? COMPACT.format(value) : number(value));

function percent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  return share >= 0.995 && share < 1 - 1e-6 ? ">99%" : `${Math.round(100 * share)}%`;
}

// The points and lines of the map, as map_data.py packs them. A "place" is {kind, index}, of "points",
// "lines", "paths", "zones" or "streets", which are all the lines of one name.

async function unpack(base64) {
  const text = atob(base64);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const inflated = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(inflated).arrayBuffer();
  const headerLength = new DataView(buffer).getUint32(0, true);
  const header = new TextDecoder().decode(new Uint8Array(buffer, 8, headerLength));
  const types = { Int32: Int32Array, Float32: Float32Array, Float64: Float64Array };
  return JSON.parse(header, (_, value) =>
    value?.array ? new types[value.array](buffer, 8 + headerLength + value.offset, value.length) : value,
  );
}

const samePlace = (a, b) => a?.kind === b?.kind && a?.index === b?.index;

class Scene {
  constructor(data) {
    Object.assign(this, data.shape, { ids: data.ids, roads: data.roads, paths: data.paths, zones: data.zones, words: data.words, nodeKind: data.nodeKind });
    this.marked = data.marked;
    this.states = new Map(data.marked.map(({ kind, index, state }) => [`${kind} ${index}`, state]));
    this.numPoints = this.x.length;
    this.numLines = this.tail.length;
    this.boxes = new Float32Array(4 * this.numLines);
    this.lengths = new Float32Array(this.numLines);
    for (let line = 0; line < this.numLines; line++) {
      const box = boxAround(this.corners(line));
      this.boxes.set(box, 4 * line);
      this.lengths[line] = Math.hypot(box[2] - box[0], box[3] - box[1]) || 0;
    }
    const positive = this.lengths.filter((length) => length > 0).sort();
    this.typicalLength = positive[positive.length >> 1] ?? 1;
  }

  /** x0, y0, x1, y1, ... along a line. */
  corners(line) {
    const corners = [this.x[this.tail[line]], this.y[this.tail[line]]];
    for (let bend = this.firstBend[line]; bend < this.firstBend[line + 1]; bend++) {
      corners.push(this.bendX[bend], this.bendY[bend]);
    }
    corners.push(this.x[this.head[line]], this.y[this.head[line]]);
    return corners;
  }

  linesOf(street) {
    return [...this.tail.keys()].filter((line) => this.roads.lines.codes[line] === street);
  }

  outline({ kind, index }) {
    if (kind === "streets") return this.linesOf(index).flatMap((line) => this.corners(line));
    if (kind === "zones") return this.zones[index].points.flatMap((point) => [this.x[point], this.y[point]]);
    if (kind === "paths") return [...this.paths[index].lines, ...this.paths[index].beside].flatMap((line) => this.corners(line));
    return kind === "points" ? [this.x[index], this.y[index]] : this.corners(index);
  }

  /** NaN for a place without coordinates. */
  centre(place) {
    const corners = this.outline(place);
    if (place.kind !== "points" && place.kind !== "lines") {
      const [left, top, right, bottom] = boxAround(corners);
      return [(left + right) / 2, (top + bottom) / 2];
    }
    const [before, after] = [(corners.length - 2) >> 2, corners.length >> 2];
    return [0, 1].map((axis) => (corners[2 * before + axis] + corners[2 * after + axis]) / 2);
  }

  ends(line) {
    return `${this.ids.points[this.tail[line]]} → ${this.ids.points[this.head[line]]}`;
  }

  /** "closed", "new", "changed" or nothing. */
  state({ kind, index }) {
    return this.states.get(`${kind} ${index}`);
  }

  road({ kind, index }) {
    return kind === "paths" ? this.paths[index].road : this.roads[kind]?.names[this.roads[kind].codes[index]] ?? "";
  }

  name({ kind, index }) {
    if (kind === "paths" || kind === "zones") return this[kind][index].name;
    if (kind === "streets") return this.roads.lines.names[index];
    return this.ids[kind][index] || (kind === "lines" ? this.ends(index) : "");
  }

  /** The road that leads from a junction to a neighbour, or back. */
  roadBetween(one, other) {
    const index = this.tail.findIndex((tail, line) => (tail === one && this.head[line] === other) || (tail === other && this.head[line] === one));
    return index < 0 ? "" : this.road({ kind: "lines", index });
  }

  noun(kind) {
    return { points: this.words.point, lines: this.words.line, paths: "path", zones: "zone", streets: "street" }[kind];
  }
}

function boxAround(corners) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (let i = 0; i < corners.length; i += 2) {
    if (Number.isNaN(corners[i])) continue;
    box[0] = Math.min(box[0], corners[i]);
    box[1] = Math.min(box[1], corners[i + 1]);
    box[2] = Math.max(box[2], corners[i]);
    box[3] = Math.max(box[3], corners[i + 1]);
  }
  return box[0] <= box[2] ? box : [NaN, NaN, NaN, NaN];
}
