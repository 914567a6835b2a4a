// What lies over the map: names, closures and changes, and the chosen place with the ways that lead on from it.

const FONT = "system-ui, sans-serif";
const MOST_NAMES = 45;
const NAMES_UP_TO_POINTS = 260;
const MOST_MARKS = 200;
const MOST_OUTLINED = 2000;
const GLOW = "#e0245e40";
const MOST_ARROWS = 10;
// Each stroke is x, y, x, y from the place's centre.
const MARKS = {
  closed: { sign: "✕", strokes: [[-6, -6, 6, 6], [-6, 6, 6, -6]] },
  new: { sign: "+", strokes: [[-7, 0, 7, 0], [0, -7, 0, 7]] },
  changed: { sign: "◇", strokes: [[-7, 0, 0, 7], [0, 7, 7, 0], [7, 0, 0, -7], [0, -7, -7, 0]] },
};

function drawOverlay(context, view, { scene, painter, byImportance, hovered, chosen, arms }) {
  const onScreen = ([x, y]) => [view.x + view.scale * x, view.y + view.scale * y];
  const taken = [];
  const claim = (left, top, width, height) => {
    const free = taken.every(([x, y, w, h]) => left > x + w || x > left + width || top > y + h || y > top + height);
    return free && taken.push([left, top, width, height]);
  };
  const stroke = (...passes) => {
    for (const [strokeStyle, lineWidth] of passes) Object.assign(context, { strokeStyle, lineWidth }).stroke();
  };
  const ring = (place, radius, width) => {
    context.beginPath();
    context.arc(...onScreen(scene.centre(place)), radius, 0, 2 * Math.PI);
    stroke(["#fff", width + 3], [INK, width]);
  };
  const mark = (place, width) => {
    if (place.kind === "points") return ring(place, 8, width);
    outlineLines([place.index], width);
  };
  // A dark edge marks a line, and leaves it the colour of its value.
  const outlineLines = (lines, width) => {
    const trace = (some) => {
      context.beginPath();
      for (const line of some) traceLine(context, scene, line, view, width + 2);
    };
    trace(lines);
    stroke(["#fff", width + 6], [INK, width + 3]);
    for (const line of lines) {
      trace([line]);
      stroke([painter.colourOf(line), width]);
    }
  };
  Object.assign(context, { lineCap: "round", lineJoin: "round", textAlign: "center", textBaseline: "middle" });

  const zones = drawZones(context, view, scene, chosen);
  if (chosen?.kind === "streets" || chosen?.kind === "lines") {
    context.beginPath();
    for (const line of chosen.kind === "lines" ? [chosen.index] : scene.linesOf(chosen.index)) traceLine(context, scene, line, view, 6);
    stroke([GLOW, 22]);
  }
  outlineLines(scene.marked.filter(({ kind, state }) => kind === "lines" && state === "closed").map(({ index }) => index).slice(0, MOST_OUTLINED), 3);
  if (chosen?.kind === "streets") outlineLines(scene.linesOf(chosen.index), 3.5);
  else if (chosen?.kind === "paths") {
    const [{ lines, beside }, corners] = [scene.paths[chosen.index], scene.outline(chosen)];
    const arrows = new Path2D();
    context.beginPath();
    for (const line of beside) traceLine(context, scene, line, view, 0);
    stroke(["#fff", 9]);
    context.setLineDash([1, 6]);
    stroke([INK, 4]);
    context.setLineDash([]);
    context.beginPath();
    lines.forEach((line, place) => {
      const traced = traceLine(context, scene, line, view, 0);
      if (place % Math.ceil(lines.length / MOST_ARROWS) === 0) traceArrow(arrows, traced, 5, false);
    });
    stroke(["#fff", 9], [INK, 4]);
    Object.assign(context, { fillStyle: INK }).fill(arrows);
    context.beginPath();
    context.arc(...onScreen(corners), 6, 0, 2 * Math.PI);
    context.fill();
  } else if (chosen && chosen.kind !== "zones") {
    const [x, y] = onScreen(scene.centre(chosen));
    mark(chosen, chosen.kind === "lines" ? 4 : 2.5);
    const tooShort = chosen.kind === "lines" && scene.lengths[chosen.index] * view.scale < 20;
    if (tooShort && !scene.state(chosen)) ring(chosen, 13, 2);
    if (!scene.state(chosen)) claim(x - 9, y - 9, 18, 18);
    context.font = `600 11px ${FONT}`;
    for (const { place, letter, colour } of arms) {
      const [armX, armY] = onScreen(scene.centre(place));
      if (!(Math.hypot(armX - x, armY - y) > 17) || !claim(armX - 7, armY - 7, 14, 14)) continue;
      context.beginPath();
      context.arc(armX, armY, 8.5, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: colour }).fill();
      stroke(["#fff", 1.5]);
      Object.assign(context, { fillStyle: inkOn(colour) }).fillText(letter, armX, armY + 0.5);
    }
  }
  if (hovered && !samePlace(hovered, chosen)) mark(hovered, hovered.kind === "lines" ? 3 : 1.5);

  let marks = 0;
  for (const place of scene.marked) {
    const [x, y] = onScreen(scene.centre(place));
    if (!(x > -9 && y > -9 && x < view.width + 9 && y < view.height + 9)) continue;
    // Along a closed street, a few crosses say as much as one for each link.
    if (!claim(x - 12, y - 12, 24, 24) && place.state === "closed" && !samePlace(place, chosen)) continue;
    if (++marks > MOST_MARKS) break;
    context.beginPath();
    for (const [fromX, fromY, toX, toY] of MARKS[place.state].strokes) {
      context.moveTo(x + fromX, y + fromY);
      context.lineTo(x + toX, y + toY);
    }
    stroke(["#fff", 7], [INK, 3]);
  }

  taken.push([0, 0, 200, 45], [view.width - 48, 0, 48, 120]); // The search box and the buttons.
  Object.assign(context, { font: `600 13px ${FONT}`, fillStyle: ZONE, strokeStyle: "#fff", lineWidth: 4.5 });
  for (const [name, x, y] of zones) {
    const half = context.measureText(name).width / 2;
    const middle = clamp(x, half + 2, view.width - half - 2);
    if (!claim(middle - half - 8, y - 10, 2 * half + 16, 20)) continue;
    context.strokeText(name, middle, y);
    context.fillText(name, middle, y);
  }

  // Names appear once few enough points are in sight, the busiest first and never on top of each other.
  const inSight = [];
  for (const index of byImportance) {
    const [x, y] = [view.x + view.scale * scene.x[index], view.y + view.scale * scene.y[index]];
    if (x > 0 && y > 0 && x < view.width && y < view.height && inSight.push([index, x, y]) > NAMES_UP_TO_POINTS) return;
  }
  Object.assign(context, { font: `12px ${FONT}`, fillStyle: INK, strokeStyle: "#fff", lineWidth: 4.5 });
  let letters = 5 * MOST_NAMES * Math.min(1, (view.width * view.height) / 4e5);
  const mostlyNamed = inSight.filter(([index]) => scene.road({ kind: "points", index })).length > 0.6 * inSight.length;
  const labels = mostlyNamed ? roadLabels(scene, view) : inSight.map(([index, x, y]) => [scene.ids.points[index], x, y]);
  for (const [label, x, y] of labels) {
    const whole = [...label.slice(0, 60)];
    const name = whole.length > 24 ? `${whole.slice(0, 23).join("")}…` : whole.join("");
    const half = context.measureText(name).width / 2;
    const middle = clamp(x, half + 2, view.width - half - 2);
    const level = (mostlyNamed ? [y] : [y - 17, y + 18]).find((at) => at > 8 && claim(middle - half - 3, at - 7, 2 * half + 6, 14));
    if (level === undefined) continue;
    context.strokeText(name, middle, level);
    context.fillText(name, middle, level);
    if ((letters -= Math.max(name.length, 4)) < 0) break;
  }
}

/** Where roads have names, they tell more than the junctions' ids. Each stands at its longest link in sight. */
function roadLabels(scene, view) {
  const longest = new Map();
  for (let index = 0; index < scene.numLines; index++) {
    const [x, y] = [0, 1].map((axis) => (axis ? view.y : view.x) + (view.scale * (scene.boxes[4 * index + axis] + scene.boxes[4 * index + 2 + axis])) / 2);
    if (!(x > 0 && y > 0 && x < view.width && y < view.height)) continue;
    const name = scene.road({ kind: "lines", index });
    if (name && !(scene.lengths[longest.get(name)] > scene.lengths[index])) longest.set(name, index);
  }
  return [...longest].sort((a, b) => scene.lengths[b[1]] - scene.lengths[a[1]]).map(([name, index]) => {
    const [x, y] = scene.centre({ kind: "lines", index });
    return [name, view.x + view.scale * x, view.y + view.scale * y];
  });
}

const inkOn = (colour) => (colour === CATEGORIES[0] || colour === CATEGORIES[5] ? "#fff" : "#000");
