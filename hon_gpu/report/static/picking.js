// What is under the pointer?

function nearestPoint(scene, view, [x, y], reach, wanted) {
  let best = null;
  for (let index = 0; index < scene.numPoints; index++) {
    const [dx, dy] = [view.x + view.scale * scene.x[index] - x, view.y + view.scale * scene.y[index] - y];
    const distance = Math.sqrt(dx * dx + dy * dy);
    if (distance < (best?.distance ?? reach) && wanted(index)) best = { kind: "points", index, distance };
  }
  return best;
}

function nearestLine(scene, view, [x, y], reach, wanted) {
  const [atX, atY, slack] = [(x - view.x) / view.scale, (y - view.y) / view.scale, reach / view.scale];
  const { boxes } = scene;
  let best = null;
  for (let index = 0, at = 0; index < scene.numLines; index++, at += 4) {
    const near = boxes[at] - slack < atX && boxes[at + 2] + slack > atX && boxes[at + 1] - slack < atY && boxes[at + 3] + slack > atY;
    if (!near || !wanted(index)) continue;
    const corners = screenCorners(scene, index, view, 2);
    for (let i = 2; i < corners.length; i += 2) {
      const [px, py] = [x - corners[i - 2], y - corners[i - 1]];
      const [dx, dy] = [corners[i] - corners[i - 2], corners[i + 1] - corners[i - 1]];
      const along = clamp((px * dx + py * dy) / (dx * dx + dy * dy || 1), 0, 1);
      const distance = Math.hypot(px - along * dx, py - along * dy);
      if (distance < (best?.distance ?? reach)) best = { kind: "lines", index, distance };
    }
  }
  return best;
}

/**
 * The place within `reach` pixels. What has a value comes before the grey background. A point wins over the lines that
 * meet in it, by a margin that shrinks with the links, so that short ones can still be picked.
 */
function placeAt(scene, layer, view, position, reach) {
  const known = (kind) => (index) => kind !== layer.kind || !Number.isNaN(layer.values[index]);
  const point = scene.nodeKind === "points" && nearestPoint(scene, view, position, reach, known("points"));
  if (point && (layer.kind === "points" || reach === Infinity)) return point;
  const line = nearestLine(scene, view, position, reach, known("lines")) ?? nearestLine(scene, view, position, reach, () => true);
  if (!point || !line) return point || line;
  const margin = clamp((view.scale * scene.lengths[line.index]) / 4, 1.5, 0.8 * reach);
  return point.distance < line.distance + margin ? point : line;
}
