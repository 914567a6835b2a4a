// What is said of one place: beside the pointer, and in the panel.

const heading = (scene, place) => [html("small", {}, `${capital(scene.noun(place.kind))} `), html("bdi", {}, scene.name(place))];
const MOST_MODULES = 4;
const MOST_LINKS = 12;

function valueText(layer, index) {
  const value = layer.values[index];
  if (!layer.parts) return (layer.signs && value > 0 ? "+" : "") + number(value);
  const modules = modulesOf(layer).get(index);
  if (modules.length === 1) return `${value}`;
  const named = modules.slice(0, MOST_MODULES).map(([module, share]) => `${module}\xa0(${percent(share)})`);
  return named.join(", ") + (modules.length > MOST_MODULES ? ` and ${modules.length - MOST_MODULES} more` : "");
}

function showTip(scene, layer, place, position, view) {
  const tip = byId("tip");
  tip.hidden = !place;
  if (!place) return;
  const ends = place.kind === "lines" && scene.ids.lines[place.index] && scene.ends(place.index);
  const road = scene.road(place);
  const lines = road ? [html("b", {}, road), html("small", {}, heading(scene, place))] : [html("b", {}, heading(scene, place))];
  if (ends && !road) lines.push(html("small", {}, ends));
  if (layer) {
    const known = !Number.isNaN(layer.values[place.index]);
    lines.push(html("span", {}, known ? `${layer.label}: ${valueText(layer, place.index)}` : capital(layer.missing)));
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
    const rankIn = ({ values }) => `no. ${number(1 + values.reduce((above, other) => above + (other > values[place.index]), 0))}`;
    const row = (attributes, name, ...cells) =>
      rows.push(html("tr", attributes, html("th", { scope: "row" }, name), cells.map((cell) => html("td", { colspan: cells.length > 1 ? null : 2 }, cell))));
    const name = layer.order ? `${layer.label}, order ${layer.order}${layer.weighted === false ? ", unweighted" : ""}` : layer.label;
    const rank = layer.parts ? [] : [layer.signs || layer.is_rank || !value ? "" : rankIn(layer)];
    row({ title: layer.title }, name, valueText(layer, place.index), ...rank);
    const first = controls.memoryless(layer);
    if (!first) continue;
    row({ class: "detail" }, "at order 1", valueText(first, place.index), first.values[place.index] ? rankIn(first) : "");
    row({ class: "detail" }, "difference in share", valueText(differenceLayer(layer, first), place.index), "points");
  }
  return html("table", { id: "values" }, rows.length || !controls.layerFor(place.kind) ? rows : html("tr", {}, html("th", {}, "Not used")));
}

const linkTo = (goTo) => (to, name) => html("button", { type: "button", class: "place", click: () => goTo(to) }, html("bdi", {}, name));

const valuesOf = (scene, controls, place, goTo) => (place.kind === "streets" ? streetTable(scene, controls, place, linkTo(goTo)) : valuesTable(controls, place));

/** The links of a street, the largest values first. */
function streetTable(scene, controls, street, link) {
  const [lines, layer] = [scene.linesOf(street.index), controls.layerFor("lines")];
  const size = (index) => Math.abs(layer?.values[index]) || 0;
  const row = (index) => {
    const [from, to] = [scene.tail[index], scene.head[index]].map((point) => crossing(scene, point, scene.name(street)));
    const value = !layer || Number.isNaN(layer.values[index]) ? "–" : valueText(layer, index);
    return html("tr", {}, html("th", { scope: "row" }, link({ kind: "lines", index }, `${from} → ${to}`)), html("td", {}, value));
  };
  const caption = `${layer?.label ?? capital(scene.words.line)}, ${lines.length > MOST_LINKS ? `for the top ${MOST_LINKS} of` : "for"} its ${lines.length} ${scene.words.line}${lines.length > 1 ? "s" : ""}`;
  return html("table", { id: "values" }, html("caption", {}, caption), lines.sort((a, b) => size(b) - size(a)).slice(0, MOST_LINKS).map(row));
}

/** A junction of a road goes by its cross street, or else by its id. */
const crossing = (scene, index, road) => scene.road({ kind: "points", index }).split(" / ").find((name) => name && name !== road) ?? scene.ids.points[index];

function showDetails(scene, levels, controls, place, goTo, clear) {
  const link = linkTo(goTo);
  const state = scene.state(place);
  const road = scene.road(place);
  const elements = [
    html("button", { type: "button", class: "clear", "aria-label": "Clear the choice", title: "Clear the choice", click: clear }, "×"),
    html("h3", {}, road ? html("bdi", {}, road) : heading(scene, place), state ? html("small", {}, ` (${state})`) : null),
  ];
  if (road) elements.push(html("div", { class: "id" }, heading(scene, place)));
  if (place.kind === "paths" || place.kind === "zones") elements.push(html("p", {}, scene[place.kind][place.index].text));
  if (Number.isNaN(scene.centre(place)[0])) elements.push(html("p", { class: "quiet" }, "It has no coordinates, so it is not drawn."));
  else if (place.kind === "lines") {
    const end = (index) => link({ kind: "points", index }, crossing(scene, index, road));
    elements.push(html("p", {}, "From ", end(scene.tail[place.index]), " to ", end(scene.head[place.index])));
    if (road) elements.push(html("p", {}, link({ kind: "streets", index: scene.roads.lines.codes[place.index] }, "Mark the whole street")));
  }
  const hasTurns = levels.length > 0 && place.kind === scene.nodeKind;
  const junction = hasTurns ? junctionView(scene, levels, place, goTo) : { arms: [], elements: [] };
  elements.push(...junction.elements, valuesOf(scene, controls, place, goTo));
  scene.paths.forEach(({ lines, name, road, text }, index) => {
    if (place.kind === "lines" && lines.includes(place.index)) elements.push(html("p", {}, link({ kind: "paths", index }, road || name), ` ${text}`));
  });
  if (levels.length && !hasTurns) {
    elements.push(html("p", { class: "quiet hint" }, `Choose a ${scene.words.node} to see where its travellers go next.`));
  }
  byId("details").replaceChildren(...elements);
  byId("details").scrollTop = 0;
  return junction.arms;
}
