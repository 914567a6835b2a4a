// Sort a layer's values into classes of colour and size. Larger is always darker and thicker, so hue is never needed.

const RAMP = ["#d9b91c", "#7cc754", "#25a286", "#2d718e", "#414487", "#36094a"]; // After viridis.
const LESS = ["#92c5de", "#3f8fc5", "#0b4a8b"];
const MORE = ["#f6b26b", "#e2761b", "#9a3b00"];
const UNUSED = "#dfe3e8";
const NEUTRAL = "#b9c0c9";
const CATEGORIES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]; // Okabe and Ito.
const MODULES = [...CATEGORIES, "#6a3d9a", "#a6a11c", "#8c564b", "#17becf", "#e0245e", "#2f3b4a"];
const INK = "#17202b";

function roundNicely(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  const nearest = (a, b) => (Math.abs(b * power - value) < Math.abs(a * power - value) ? b : a);
  return Number(([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].reduce(nearest) * power).toPrecision(2));
}

/** Round limits at the given shares of the scale's end, which a few extreme values do not move. */
function limitsOf(layer, shares) {
  if (layer.limits) return layer.limits;
  const sizes = layer.values.filter((value) => Math.abs(value) > 0).map(Math.abs).sort();
  const top = layer.top || sizes[Math.ceil(0.99 * (sizes.length - 1))];
  if (!top) return [];
  const whole = sizes.every(Number.isInteger);
  const limits = shares.map((share) => roundNicely(share * top)).map((limit) => (whole ? Math.ceil(limit) : limit));
  return [...new Set(limits)].filter((limit) => layer.signs || limit > sizes[0]);
}

const pick = (list, rank, count) => list[count > 1 ? Math.round((rank * (list.length - 1)) / (count - 1)) : list.length >> 1];

function unsignedClasses(layer) {
  const limits = limitsOf(layer, [0.03, 0.11, 0.25, 0.45, 0.7]);
  const faintest = limits.length < 3 ? 2 : 0; // A few classes can do without the pale end.
  const classes = [0, ...limits].map((from, rank) => ({
    colour: pick(RAMP.slice(faintest), rank, limits.length + 1),
    size: pick([1.2, 1.7, 2.3, 3, 3.8, 4.8].slice(faintest), rank, limits.length + 1),
    label: from ? `≥ ${shortNumber(from)}` : "> 0",
  }));
  classes.unshift({ colour: NEUTRAL, size: 0.9, label: "0" });
  return { classes, classOf: (value) => (value > 0 ? 1 + limits.filter((limit) => value >= limit).length : 0) };
}

function signedClasses(layer) {
  const limits = limitsOf(layer, [0.04, 0.2, 0.55]);
  const side = (colours, relation, meaning) =>
    limits.map((limit, rank) => ({
      colour: pick(colours, rank, limits.length),
      size: pick([1.9, 3.1, 4.6], rank, limits.length),
      label: relation + shortNumber(limit),
      meaning,
    }));
  const middle = { colour: NEUTRAL, size: 0.9, label: limits.length ? "about 0" : "0" };
  return {
    classes: [...side(LESS, "≤ −", layer.signs[0]).reverse(), middle, ...side(MORE, "≥ +", layer.signs[1])],
    classOf: (value) => limits.length + Math.sign(value) * limits.filter((limit) => Math.abs(value) >= limit).length,
  };
}

function rankClasses(layer) {
  const last = layer.values.reduce((most, rank) => Math.max(most, rank || 0), 0);
  const ends = [...new Set([1, ...[0.15, 0.3, 0.5, 0.75, 1].map((share) => Math.ceil(share * last))])];
  const classes = ends.map((end, rank) => ({
    colour: pick([...RAMP].reverse(), rank, ends.length),
    size: pick([5.4, 4.6, 4, 3.4, 2.9, 2.5], rank, ends.length),
    label: [...new Set([(ends[rank - 1] ?? 0) + 1, end])].join("–"),
  }));
  return { classes, classOf: (value) => ends.findIndex((end) => value <= end) };
}

const moduleColour = (module) => MODULES[module - 1];

function moduleClasses(layer) {
  const last = layer.parts.module.reduce((most, module) => Math.max(most, module), 0);
  const classes = MODULES.slice(0, last).map((colour, rank) => ({ colour, size: 3, label: `${rank + 1}`, module: rank + 1 }));
  return { classes, classOf: (module) => module - 1 };
}

/** The layer with one module alone, and every place that has a part in it. */
function moduleAlone(layer, alone) {
  const values = new Float64Array(layer.values.length).fill(NaN);
  layer.parts.place.forEach((index, row) => layer.parts.module[row] === alone && (values[index] = alone));
  return { ...layer, values, alone, missing: "not in it" };
}

/** Each place's modules with their shares, the largest first. */
function modulesOf(layer) {
  if (layer.byPlace) return layer.byPlace;
  const { place, module, share } = layer.parts;
  layer.byPlace = new Map();
  place.forEach((index, row) => layer.byPlace.set(index, [...(layer.byPlace.get(index) ?? []), [module[row], share[row]]]));
  return layer.byPlace;
}

/** The classes in the legend's order, each with its `members`. Those without a value are `unused`. */
function classify(layer) {
  const { classes, classOf } = (layer.parts ? moduleClasses : layer.is_rank ? rankClasses : layer.signs ? signedClasses : unsignedClasses)(layer);
  const unused = { colour: UNUSED, size: 0.8, label: layer.missing };
  for (const group of [unused, ...classes]) group.members = [];
  layer.values.forEach((value, index) => (Number.isNaN(value) ? unused : classes[classOf(value)]).members.push(index));
  return { classes, unused, classOf: (value) => (Number.isNaN(value) ? -1 : classOf(value)) };
}

/** Scores of different orders have different totals, so their shares of the total are compared. */
function differenceLayer(layer, first) {
  if (layer.difference) return layer.difference;
  const total = ({ values }) => values.reduce((sum, value) => sum + (value || 0), 0) || 1;
  const [ours, theirs] = [total(layer), total(first)];
  const values = Float64Array.from(layer.values, (value, index) => {
    const change = 100 * (value / ours - first.values[index] / theirs);
    return Math.abs(change) < (1e-4 * value) / ours ? 0 : change; // Within the rounding of the stored scores.
  });
  const title = `${layer.title}: share of the total, less that at order 1, in percentage points`;
  const signs = ["less with memory", "more with memory"];
  return (layer.difference = { ...layer, title, label: "Difference, percentage points", values, signs });
}

// Draw the scene. A view is {x, y, scale, width, height}: a point is at (x + scale × its x, y + scale × its y) pixels.

const LINES_PER_STROKE = 48; // One stroke of many lines costs more than their sum.
const ARROW_FROM_PIXELS = 34;

/** A line's corners on the screen, moved `aside` pixels to the right of travel if the road has two directions. */
function screenCorners(scene, line, view, aside) {
  const corners = scene.corners(line);
  const last = corners.length - 2;
  const shift = scene.twoWay[line] ? aside : 0;
  const moved = [];
  for (let i = 0; i <= last; i += 2) {
    const [before, after] = [Math.max(i - 2, 0), Math.min(i + 2, last)];
    const [dx, dy] = [corners[after] - corners[before], corners[after + 1] - corners[before + 1]];
    const step = shift / (Math.sqrt(dx * dx + dy * dy) || 1);
    moved.push(view.x + view.scale * corners[i] - dy * step, view.y + view.scale * corners[i + 1] + dx * step);
  }
  return moved;
}

const asideFor = (width) => width / 2 + Math.min(0.6, width / 3);

function traceLine(context, scene, line, view, width) {
  const corners = screenCorners(scene, line, view, asideFor(width));
  context.moveTo(corners[0], corners[1]);
  if (scene.tail[line] === scene.head[line] && corners.length === 4) {
    const radius = clamp((view.scale * scene.typicalLength) / 5, 1, 9);
    context.arc(corners[0] - radius, corners[1], radius, 0, 2 * Math.PI);
  } else for (let i = 2; i < corners.length; i += 2) context.lineTo(corners[i], corners[i + 1]);
  return corners;
}

/** Half an arrowhead on a two-way road, where the other half would cover the other direction. */
function traceArrow(context, corners, width, twoWay) {
  const at = 2 * ((corners.length - 2) >> 2);
  const [dx, dy] = [corners[at + 2] - corners[at], corners[at + 3] - corners[at + 1]];
  const step = (2.5 + width) / Math.hypot(dx, dy);
  const [x, y, ux, uy] = [corners[at] + 0.62 * dx, corners[at + 1] + 0.62 * dy, dx * step, dy * step];
  context.moveTo(x + ux, y + uy);
  context.lineTo(x - ux - uy, y - uy + ux);
  if (twoWay) context.lineTo(x - ux, y - uy);
  else context.lineTo(x - ux + uy, y - uy - ux);
  context.closePath();
}

class Painter {
  constructor(scene) {
    this.scene = scene;
    this.everyLine = Array.from(scene.tail.keys());
  }

  show(layer) {
    const { classes, unused, classOf } = classify(layer);
    Object.assign(this, { layer, classes, unused, classOf });
    this.groups = [...classes].sort((a, b) => a.size - b.size);
    const inkOf = (group) => group.members.reduce((sum, line) => sum + this.scene.lengths[line] * group.size, 0);
    this.ink = layer.kind === "lines" ? classes.reduce((sum, group) => sum + inkOf(group), 0) : 0;
  }

  colourOf(line) {
    return (this.layer.kind === "lines" && this.classes[this.classOf(this.layer.values[line])]?.colour) || UNUSED;
  }

  /** Marks grow as there is room for them: by the length of a link, and by the share of the map that they cover. */
  boldness(view) {
    const byLength = Math.sqrt((view.scale * this.scene.typicalLength) / 14);
    return clamp(Math.min(byLength, (0.22 * view.scale) / this.ink), 0.4, 1.5);
  }

  /** Yields often, so that a large network can be drawn over several frames. */
  *paint(context, view) {
    const boldness = this.boldness(view);
    context.lineJoin = "round";
    if (this.layer.kind === "lines") {
      yield* this.lines(context, view, this.unused.members, UNUSED, Math.max(0.6, boldness), false);
      for (const { members, colour, size } of this.groups) {
        yield* this.lines(context, view, members, colour, size * boldness, colour !== NEUTRAL);
      }
      if (view.scale * this.scene.typicalLength > 28) {
        yield* this.points(context, view, this.scene.x.keys(), "#fff", "#6b7482", 1 + 1.5 * boldness);
      }
    } else {
      yield* this.lines(context, view, this.everyLine, "#d3d8df", Math.max(0.6, 0.8 * boldness), false);
      for (const { members, colour, size } of this.groups) {
        yield* this.points(context, view, members, colour, boldness > 0.6 && "#fff", (0.5 + 1.15 * size) * boldness);
      }
    }
    if (this.layer.parts && !this.layer.alone) yield* this.overlaps(context, view, boldness);
  }

  /** A point in several modules is a pie of them. A line is dashed with its second. */
  *overlaps(context, view, boldness) {
    let drawn = 0;
    for (const [index, modules] of modulesOf(this.layer)) {
      if (modules.length < 2) continue;
      const [x, y] = this.scene.centre({ kind: this.layer.kind, index }).map((at, axis) => (axis ? view.y : view.x) + view.scale * at);
      if (!(x > -99 && y > -99 && x < view.width + 99 && y < view.height + 99)) continue;
      if (this.layer.kind === "lines") {
        Object.assign(context, { strokeStyle: moduleColour(modules[1][0]), lineWidth: 3 * boldness, lineCap: "butt" });
        context.beginPath();
        traceLine(context, this.scene, index, view, 3 * boldness);
        context.setLineDash([4, 5]);
        context.stroke();
        context.setLineDash([]);
      } else {
        let angle = -Math.PI / 2;
        for (const [module, share] of modules) {
          context.beginPath();
          context.moveTo(x, y);
          context.arc(x, y, 4.6 * boldness, angle, (angle += 2 * Math.PI * share));
          Object.assign(context, { fillStyle: moduleColour(module) }).fill();
        }
      }
      if (++drawn % LINES_PER_STROKE === 0) yield;
    }
  }

  *lines(context, view, members, colour, width, matter) {
    const { scene } = this;
    const [left, top] = [(-12 - view.x) / view.scale, (-12 - view.y) / view.scale];
    const [right, bottom] = [(view.width + 12 - view.x) / view.scale, (view.height + 12 - view.y) / view.scale];
    const { boxes, lengths, twoWay, tail, head } = scene;
    const withArrows = matter && this.boldness(view) >= 1;
    Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: width, lineCap: width > 1.2 ? "round" : "butt" });
    for (let next = 0; next < members.length; ) {
      const arrows = new Path2D();
      context.beginPath();
      for (let drawn = 0; drawn < LINES_PER_STROKE && next < members.length; next++) {
        const line = members[next];
        const at = 4 * line;
        if (!(boxes[at] < right && boxes[at + 2] > left && boxes[at + 1] < bottom && boxes[at + 3] > top)) continue;
        const pixels = lengths[line] * view.scale;
        // From afar, one direction of a short grey street stands for both.
        if (!matter && pixels < 4 && twoWay[line] && tail[line] > head[line]) continue;
        const corners = traceLine(context, scene, line, view, width);
        if (withArrows && pixels > ARROW_FROM_PIXELS) traceArrow(arrows, corners, width, twoWay[line]);
        drawn++;
      }
      context.stroke();
      if (withArrows) context.fill(arrows);
      yield;
    }
  }

  *points(context, view, members, colour, edge, radius) {
    Object.assign(context, { fillStyle: colour, strokeStyle: edge || colour, lineWidth: 0.9 });
    let drawn = 0;
    for (const point of members) {
      const [x, y] = [view.x + view.scale * this.scene.x[point], view.y + view.scale * this.scene.y[point]];
      if (!(x > -12 && y > -12 && x < view.width + 12 && y < view.height + 12)) continue;
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      if (edge) context.stroke();
      if (++drawn % LINES_PER_STROKE === 0) yield;
    }
  }
}
