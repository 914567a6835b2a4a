// The switches that choose a layer, and its legend.

class Controls {
  /** `state` holds the wishes. One that the measure cannot meet is kept for the next measure that can. */
  constructor(scene, layers, order, onChange) {
    Object.assign(this, { scene, layers, onChange });
    this.state = { measure: layers[0].measure, kind: layers[0].kind, order, weighted: true, difference: false };
    this.inputs = [];
    const choices = (name) => [...new Set(layers.map((layer) => layer[name]))].filter((value) => value !== null);
    const groups = [
      this.radios("measure", "Show", choices("measure"), (measure) => measure),
      this.radios("kind", "On", choices("kind").sort(), (kind) => `${capital(scene.noun(kind))}s`),
      this.radios("order", "Order", choices("order").sort((a, b) => a - b), String),
      choices("order").length > 1 ? this.checkbox("difference", "Difference from order 1") : null,
      choices("weighted").length > 1 ? this.checkbox("weighted", "Weighted by trips") : null,
    ];
    byId("switches").append(...groups.filter(Boolean));
  }

  input(type, name, value) {
    const change = () => this.set({ [name]: type === "radio" ? value : input.checked });
    const input = html("input", { type, name, value: value ?? null, autocomplete: "off", change });
    this.inputs.push({ input, name, value });
    return input;
  }

  radios(name, title, values, label) {
    if (values.length < 2) return null;
    const options = values.map((value) => html("label", {}, this.input("radio", name, value), html("span", {}, label(value))));
    return html("div", { class: "switch", role: "radiogroup", "aria-label": title }, html("b", {}, title), html("div", {}, options));
  }

  checkbox(name, label) {
    return html("label", { class: "tick" }, this.input("checkbox", name), html("span", {}, label));
  }

  /** The layer of a measure that comes closest to the wishes. */
  closest(measure, wishes = this.state) {
    let found = this.layers.filter((layer) => layer.measure === measure);
    for (const name of ["kind", "order", "weighted"]) {
      const matching = found.filter((layer) => layer[name] === wishes[name]);
      if (matching.length) found = matching;
    }
    return found[0];
  }

  /** The layer at order 1 that this one can be compared with. */
  memoryless(layer) {
    const first = this.closest(layer.measure, { ...layer, order: 1 });
    return layer.order > 1 && first.order === 1 ? first : null;
  }

  /** What to say of a place of that kind: the measure on the map if it has one, and else the first that does. */
  layerFor(kind) {
    const wishes = { ...this.state, kind };
    const layer = [this.state, ...this.layers].map(({ measure }) => this.closest(measure, wishes)).find((one) => one.kind === kind);
    const first = layer && this.state.difference && this.memoryless(layer);
    return first ? differenceLayer(layer, first) : layer;
  }

  set(change) {
    const state = Object.assign(this.state, change);
    const layer = this.closest(state.measure);
    const comparable = Boolean(this.memoryless(layer));
    const difference = comparable && state.difference;
    for (const { input, name, value } of this.inputs) {
      const offered = (wanted) => this.layers.some((other) => other.measure === layer.measure && other[name] === wanted);
      if (name === "difference") Object.assign(input, { checked: difference, disabled: !comparable });
      else if (name === "weighted") Object.assign(input, { checked: layer.weighted === true, disabled: !offered(false) });
      else Object.assign(input, { checked: layer[name] === value, disabled: name !== "measure" && !offered(value) });
    }
    // Only scores have an order and a weighting, so other measures do without those switches.
    for (const { input, name } of this.inputs) {
      if (name !== "measure" && name !== "kind") input.closest(".switch, .tick").hidden = !layer.order;
    }
    this.onChange(layer.parts && state.module ? moduleAlone(layer, state.module) : this.layerFor(layer.kind));
  }
}

function drawLegend({ scene, layer, classes, unused }, notes) {
  const sample = ({ colour, size }) => {
    const [width, height] = layer.kind === "lines" ? [20, 1.3 * size] : [2 + 2.6 * size, 2 + 2.6 * size];
    return html("i", { style: { borderWidth: `${height / 2}px ${width / 2}px`, borderColor: colour } });
  };
  const picker = ({ module, label }) =>
    html("button", { type: "button", class: "place", "data-module": label, "aria-pressed": `${module === layer.alone}` }, label);
  const entry = (group) => html("li", {}, sample(group), group.module ? picker(group) : group.label);
  const entries = [];
  for (const meaning of [...(layer.signs ?? []), undefined]) {
    const groups = classes.filter((group) => (group.members.length || group.module) && group.meaning === meaning);
    if (meaning && groups.length) entries.push(html("li", { class: "side" }, `${capital(meaning)}:`));
    entries.push(...groups.map(entry));
  }
  if (unused.members.length && layer.kind === "lines") entries.push(entry(unused));
  if (layer.alone) entries.push(html("li", {}, picker({ module: 0, label: "All" })));
  else if (layer.parts && layer.parts.place.length > modulesOf(layer).size) {
    entries.push(html("li", { class: "side" }, `${layer.kind === "lines" ? "Dashed" : "Split"}: in several`));
  }
  for (const state of new Set(scene.states.values())) entries.push(html("li", {}, html("b", {}, MARKS[state].sign), state));
  if (scene.zones.length) entries.push(html("li", {}, html("b", { style: { color: ZONE } }, "◯"), "zone"));
  const caveats = (notes[layer.measure] ?? []).map((note) => html("div", { class: "caveat" }, note));
  byId("legend").replaceChildren(html("p", {}, layer.title), html("ul", {}, entries), ...caveats);
}
