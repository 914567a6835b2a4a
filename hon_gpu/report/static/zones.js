// Zones, each as the hull around its places.

const ZONE = "#6a3d9a";
const ZONE_MARGIN = 11;
const MOST_ZONES = 600;

/** Andrew's monotone chain. */
function hull(points) {
  const sorted = points.filter(([x]) => !Number.isNaN(x)).sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const half = (some) => {
    const chain = [];
    const turnsRight = (a, b, c) => (b[0] - a[0]) * (c[1] - a[1]) <= (b[1] - a[1]) * (c[0] - a[0]);
    for (const point of some) {
      while (chain.length > 1 && turnsRight(chain.at(-2), chain.at(-1), point)) chain.pop();
      chain.push(point);
    }
    return chain;
  };
  return [...half(sorted), ...half(sorted.reverse())];
}

/** Returns the names of those in sight, with where they go. The chosen one is first. */
function drawZones(context, view, scene, chosen) {
  scene.hulls ??= scene.zones.map(({ points }) => hull(points.map((point) => [scene.x[point], scene.y[point]])));
  const names = [];
  scene.hulls.forEach((corners, index) => {
    const onScreen = corners.map(([x, y]) => [view.x + view.scale * x, view.y + view.scale * y]);
    const [left, top, right, bottom] = boxAround(onScreen.flat());
    const isChosen = samePlace(chosen, { kind: "zones", index });
    if (!(right > 0 && bottom > 0 && left < view.width && top < view.height) || (names.length > MOST_ZONES && !isChosen)) return;
    const margin = isChosen ? ZONE_MARGIN : clamp(0.4 * view.scale * scene.typicalLength, 3, ZONE_MARGIN);
    const around = onScreen.flatMap(([x, y]) => Array.from({ length: 12 }, (_, step) => [x + margin * Math.cos((step * Math.PI) / 6), y + margin * Math.sin((step * Math.PI) / 6)]));
    context.beginPath();
    for (const corner of hull(around)) context.lineTo(...corner);
    Object.assign(context, { fillStyle: ZONE + (isChosen ? "38" : "0d"), strokeStyle: ZONE + (isChosen ? "ff" : "70"), lineWidth: isChosen ? 2 : 1 });
    context.fill();
    context.stroke();
    const name = [...scene.zones[index].name].slice(0, 24).join("");
    names[isChosen ? "unshift" : "push"]([name, (left + right) / 2, clamp(bottom - top > 60 ? (top + bottom) / 2 : top - margin - 9, 9, view.height - 9)]);
  });
  return names;
}
