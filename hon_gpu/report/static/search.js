// Find a point or a line by its id, or a line by "from → to".

const MOST_MATCHES = 8;

function findPlaces(scene, query) {
  const wanted = query.toLowerCase();
  const [exact, starting, containing] = [[], [], []];
  for (const kind of new Set([scene.nodeKind, "points", "lines"])) {
    scene.ids[kind].forEach((id, index) => {
      const lower = id.toLowerCase();
      if (!lower.includes(wanted)) return;
      const whole = lower === wanted || (kind === "lines" && lower.split(", ").includes(wanted));
      const list = whole ? exact : lower.startsWith(wanted) ? starting : containing;
      if (whole || list.length < MOST_MATCHES) list.push({ kind, index });
    });
  }
  exact.sort((a, b) => (scene.name(b) === query) - (scene.name(a) === query));
  const [tail, head] = query.split(/\s*(?:→|->)\s*/).map((id) => scene.ids.points.indexOf(id));
  const between = head >= 0 ? scene.tail.findIndex((from, line) => from === tail && scene.head[line] === head) : -1;
  if (between >= 0) exact.push({ kind: "lines", index: between });
  return [...exact, ...starting, ...containing].slice(0, MOST_MATCHES);
}

function listenToSearch(scene, goTo) {
  const [input, list] = [byId("search"), byId("matches")];
  let [matches, active] = [[], 0];
  const close = () => {
    list.hidden = true;
    input.setAttribute("aria-expanded", "false");
  };
  const choose = (place) => {
    close();
    goTo(place);
  };
  const draw = () => {
    const option = (place, rank) =>
      html(
        "li",
        { id: `match-${rank}`, role: "option", "aria-selected": rank === active, click: () => choose(place) },
        html("bdi", {}, scene.name(place)),
        html("small", {}, scene.noun(place.kind)),
      );
    list.replaceChildren(...(matches.length ? matches.map(option) : [html("li", {}, "No id matches")]));
    list.hidden = false;
    fill(input, { "aria-expanded": "true", "aria-activedescendant": `match-${active}` }, []);
  };
  input.addEventListener("input", () => {
    const query = input.value.trim();
    [matches, active] = [query ? findPlaces(scene, query) : [], 0];
    if (query) draw();
    else close();
  });
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") close();
    if (!matches.length || event.isComposing) return;
    if (event.key === "Enter") choose(matches[active]);
    if (!step) return;
    event.preventDefault();
    active = (active + step + matches.length) % matches.length;
    draw();
  });
  input.addEventListener("blur", close);
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Keeps the focus until the click lands.
}
