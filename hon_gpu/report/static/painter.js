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
    const { classes, unused } = classify(layer);
    Object.assign(this, { layer, classes, unused });
    this.groups = [...classes].sort((a, b) => a.size - b.size);
    const inkOf = (group) => group.members.reduce((sum, line) => sum + this.scene.lengths[line] * group.size, 0);
    this.ink = layer.kind === "lines" ? classes.reduce((sum, group) => sum + inkOf(group), 0) : 0;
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
