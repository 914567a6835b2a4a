// The points and lines of the map, as map_data.py packs them. A "place" is {kind: "points" | "lines", index}.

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
    Object.assign(this, data.shape, { ids: data.ids, words: data.words, nodeKind: data.nodeKind });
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

  outline({ kind, index }) {
    return kind === "points" ? [this.x[index], this.y[index]] : this.corners(index);
  }

  /** NaN for a place without coordinates. */
  centre(place) {
    const corners = this.outline(place);
    const [before, after] = [(corners.length - 2) >> 2, corners.length >> 2];
    return [0, 1].map((axis) => (corners[2 * before + axis] + corners[2 * after + axis]) / 2);
  }

  /** The line from one point to another, or -1. Lines between a model's nodes are sorted by their ends. */
  lineBetween(tail, head) {
    let [low, high] = [0, this.numLines];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.tail[middle] - tail || this.head[middle] - head) < 0) low = middle + 1;
      else high = middle;
    }
    return this.tail[low] === tail && this.head[low] === head ? low : -1;
  }

  ends(line) {
    return `${this.ids.points[this.tail[line]]} → ${this.ids.points[this.head[line]]}`;
  }

  name({ kind, index }) {
    return this.ids[kind][index] || (kind === "lines" ? this.ends(index) : "");
  }

  noun(kind) {
    return kind === "points" ? this.words.point : this.words.line;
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
