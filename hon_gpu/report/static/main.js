// Put the page's parts together.

const FEW_PLACES = 0.05;

/** The places that a layer is about. In a change, those that change much. */
function leadingPlaces({ layer, classes }, few) {
  const groups = layer.signs || few ? classes.filter((group) => group.colour !== NEUTRAL) : classes;
  return groups.flatMap((group) => group.members.map((index) => ({ kind: layer.kind, index })));
}

function isOfFewPlaces(painter) {
  const count = leadingPlaces(painter, true).length;
  return count > 0 && count < FEW_PLACES * painter.layer.values.length;
}

function boxOfInterest(scene, painter) {
  const { layer } = painter;
  const places = [...scene.marked, ...leadingPlaces(painter, isOfFewPlaces(painter))];
  const box = boxAround(places.flatMap((place) => scene.outline(place)));
  const whole = boxAround([...scene.x].flatMap((x, point) => [x, scene.y[point]]));
  if (Number.isNaN(box[0])) return whole;
  const around = (layer.signs ? 5 : 2) * scene.typicalLength;
  return box.map((edge, side) => (side < 2 ? Math.max(edge - around, whole[side]) : Math.min(edge + around, whole[side])));
}

function pointsByImportance(scene, levels) {
  const travellers = new Float64Array(scene.numPoints);
  if (scene.nodeKind === "points" && levels.length) levels[0].first.forEach((point, step) => (travellers[point] += levels[0].count[step]));
  return Int32Array.from(travellers.keys()).sort((a, b) => travellers[b] - travellers[a]);
}

/** On a narrow screen the panel is below the map, so its top is brought into sight. */
function revealDetails() {
  const { top, height } = byId("details").getBoundingClientRect();
  const lacking = top + Math.min(height, 0.3 * innerHeight) - innerHeight;
  if (lacking > 0) scrollBy(0, lacking);
}

function startMap(data) {
  const scene = new Scene(data);
  const painter = new Painter(scene);
  const marks = { scene, painter, byImportance: pointsByImportance(scene, data.histories), arms: [] };
  const viewport = new Viewport(byId("map"), painter, (context, view) => drawOverlay(context, view, marks));
  let first, home;
  const controls = new Controls(scene, data.layers, data.order, (layer) => {
    painter.show(layer);
    drawLegend(painter, data.notes);
    if (marks.chosen) byId("values").replaceWith(valuesOf(scene, controls, marks.chosen, goTo));
    // A layer of a few places has a view of its own. It leaves the reader's alone, as long as that shows any of them.
    const few = isOfFewPlaces(painter);
    first ??= boxOfInterest(scene, painter);
    home = few ? boxOfInterest(scene, painter) : first;
    const { x, y, scale, width, height } = viewport.view;
    const inSight = ([atX, atY]) => Math.abs(x + scale * atX - width / 2) < width / 2 && Math.abs(y + scale * atY - height / 2) < height / 2;
    if (viewport.fitted || (few && !leadingPlaces(painter, true).some((place) => inSight(scene.centre(place))))) viewport.fit(home);
    viewport.repaint();
  });

  function clear() {
    Object.assign(marks, { chosen: null, arms: [] });
    byId("details").replaceChildren(html("p", { class: "quiet hint" }, "Choose a place on the map to see its values."));
    viewport.refreshOverlay();
  }

  function choose(place) {
    marks.chosen = place;
    marks.arms = showDetails(scene, data.histories, controls, place, goTo, clear);
    viewport.refreshOverlay();
  }

  // Each move is a step in the browser's history, so that Back returns to where the reader was.
  const visits = [];
  const session = Math.random(); // Entries from before a reload are not ours to restore.
  let visit = 0;
  function goTo(place) {
    visits[visit] = { place: marks.chosen, view: viewport.view, from: document.activeElement };
    history.replaceState({ session, visit }, "");
    visit = visits.push({ place }) - 1;
    history.pushState({ session, visit }, "");
    const inSearch = document.activeElement === byId("search");
    show(place);
    byId("map").scrollIntoView({ block: "nearest" });
    revealDetails();
    if (!inSearch) byId("details").focus({ preventScroll: true });
  }
  addEventListener("popstate", ({ state }) => {
    if (state?.session !== session) return;
    const { place, view, from } = visits[(visit = state.visit)];
    if (place) show(place);
    if (view) viewport.move({ x: view.x, y: view.y, scale: view.scale });
    from?.focus({ preventScroll: true });
  });

  function show(place) {
    choose(place);
    const { width, height, scale } = viewport.view;
    const [x, y] = scene.centre(place);
    const ends = [...scene.outline(place), ...marks.arms.flatMap((arm) => scene.centre(arm.place))];
    const reach = Math.max(...boxAround(ends).map((edge, side) => Math.abs(edge - (side % 2 ? y : x))));
    const close = Math.max(scale, (place.kind === "paths" ? 110 : 55) / scene.typicalLength);
    viewport.centreOn(x, y, Math.min(close, (0.42 * Math.min(width, height)) / reach));
  }

  controls.set({});
  viewport.fit(home);
  if (data.opened) choose(data.opened);

  const at = (position, reach) => placeAt(scene, painter.layer, viewport.view, position, reach);
  listenToGestures(byId("map"), viewport, {
    home: () => viewport.fit(home),
    choose(position, reach) {
      const place = at(position, reach);
      if (!place) return clear();
      choose(place);
      revealDetails();
    },
    hover(position) {
      const place = position && at(position, 10);
      showTip(scene, place && controls.layerFor(place.kind), place, position, viewport.view);
      if (samePlace(place, marks.hovered)) return;
      marks.hovered = place;
      byId("map").classList.toggle("pointing", Boolean(place));
      viewport.refreshOverlay();
    },
  });
  listenToSearch(scene, goTo);
  document.addEventListener("click", (event) => {
    const picked = event.target.closest("[data-module]");
    if (picked) {
      event.preventDefault();
      controls.set({ measure: "Communities", module: Number(picked.dataset.module) });
      byId("map").scrollIntoView({ block: "nearest" });
      byId("legend").querySelector("button[aria-pressed=true]")?.focus({ preventScroll: true });
    }
    const named = event.target.closest("[data-index], [data-street]")?.dataset;
    if (!named) return;
    event.preventDefault();
    goTo(named.street ? { kind: "streets", index: scene.roads.lines.names.indexOf(named.street) } : { kind: named.kind, index: Number(named.index) });
  });
  for (const id of ["map", "details"]) {
    byId(id).addEventListener("keydown", ({ key, target }) => {
      if (key === "Escape" && target !== byId("search")) clear();
    });
  }
  addEventListener("beforeprint", () => viewport.finish());
}

for (const table of document.querySelectorAll("table.sortable")) {
  makeSortable(table);
  makeOneStop(table);
}
startMap(await unpack(byId("map-data").textContent));
byId("map-missing").remove();
