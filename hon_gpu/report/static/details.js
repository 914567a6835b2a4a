// What is said of one place: beside the pointer, and in the panel.

const heading = (scene, place) => [html("small", {}, `${capital(scene.noun(place.kind))} `), html("bdi", {}, scene.name(place))];
const valueText = (layer, value) => (layer.signs && value > 0 ? "+" : "") + number(value);

function showTip(scene, layer, place, position, view) {
  const tip = byId("tip");
  tip.hidden = !place;
  if (!place) return;
  const lines = [html("b", {}, heading(scene, place))];
  if (place.kind === "lines" && scene.ids.lines[place.index]) lines.push(html("small", {}, scene.ends(place.index)));
  if (place.kind === layer.kind) {
    const value = layer.values[place.index];
    lines.push(html("span", {}, Number.isNaN(value) ? "Not used" : `${layer.label}: ${valueText(layer, value)}`));
  }
  tip.replaceChildren(...lines);
  const [x, y] = position;
  const left = clamp(x + 14, 0, view.width - tip.offsetWidth - 4);
  tip.style.transform = `translate(${left}px, ${y + tip.offsetHeight + 20 > view.height ? y - tip.offsetHeight - 10 : y + 16}px)`;
}

/** The place's value and rank in each measure, at the order that is chosen. */
function valuesTable(controls, place) {
  const rows = [];
  for (const measure of new Set(controls.layers.map((layer) => layer.measure))) {
    const layer = controls.closest(measure, { ...controls.state, kind: place.kind });
    const value = layer.values[place.index];
    if (layer.kind !== place.kind || Number.isNaN(value)) continue;
    const rank = 1 + layer.values.reduce((above, other) => above + (other > value), 0);
    const name = layer.order ? `${layer.label}, order ${layer.order}${layer.weighted === false ? ", unweighted" : ""}` : layer.label;
    const cells = [valueText(layer, value), layer.signs || !value ? "" : `no. ${number(rank)}`];
    rows.push(html("tr", { title: layer.title }, html("th", { scope: "row" }, name), cells.map((cell) => html("td", {}, cell))));
  }
  return html("table", { id: "values" }, rows);
}

function showDetails(scene, levels, controls, place, goTo) {
  const elements = [html("h3", {}, heading(scene, place))];
  if (Number.isNaN(scene.centre(place)[0])) elements.push(html("p", { class: "quiet" }, "It has no coordinates, so it is not drawn."));
  else if (place.kind === "lines") {
    const end = (index) => html("button", { type: "button", class: "place", click: () => goTo({ kind: "points", index }) }, html("bdi", {}, scene.ids.points[index]));
    elements.push(html("p", {}, "From ", end(scene.tail[place.index]), " to ", end(scene.head[place.index])));
  }
  const junction = place.kind === scene.nodeKind ? junctionView(scene, levels, place, goTo) : { arms: [], elements: [] };
  elements.push(...junction.elements, valuesTable(controls, place));
  if (place.kind !== scene.nodeKind) {
    elements.push(html("p", { class: "quiet hint" }, `Choose a ${scene.words.node} to see where its travellers go next.`));
  }
  byId("details").replaceChildren(...elements);
  byId("details").scrollTop = 0;
  return junction.arms;
}
