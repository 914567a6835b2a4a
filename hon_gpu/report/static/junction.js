// The travellers who leave a junction, grouped by where they came from. The levels are those of map_data.py.

const sum = (values) => [...values].reduce((total, value) => total + value, 0);

function addTo(counts, key, amount) {
  if (amount > 0) counts.set(key, (counts.get(key) ?? 0) + amount);
}

/** Everyone who leaves the node. A group has `next` (node → travellers) and `windows` (window → its next node). */
function leaving(levels, node) {
  const { first, rest, count } = levels[0];
  const group = { node, level: 0, windows: new Map(), next: new Map() };
  for (let step = first.indexOf(node); step >= 0; step = first.indexOf(node, step + 1)) {
    group.windows.set(step, rest[step]);
    addTo(group.next, rest[step], count[step]);
  }
  return group;
}

/** Split a group by the node before, the largest part first. `started` are those whose trip has no node before. */
function lookBack(levels, group) {
  const [parts, started] = [new Map(), new Map()];
  const level = levels[group.level + 1];
  if (!level) return null;
  level.rest.forEach((rest, window) => {
    const [next, node] = [group.windows.get(rest), level.first[window]];
    if (next === undefined) return;
    if (!parts.has(node)) parts.set(node, { node, onto: group.node, level: group.level + 1, windows: new Map(), next: new Map() });
    parts.get(node).windows.set(window, next);
    addTo(parts.get(node).next, next, level.count[window]);
  });
  for (const [window, next] of group.windows) addTo(started, next, levels[group.level].starts[window]);
  return { parts: [...parts.values()].sort((a, b) => sum(b.next.values()) - sum(a.next.values())), started };
}

/** The travellers of `whole` who are in none of the parts, beyond the rounding of stored counts. */
function remainder(whole, parts) {
  const left = new Map();
  for (const [next, count] of whole) {
    const rest = count - sum(parts.map((part) => part.get(next) ?? 0));
    if (rest > 1e-5 * count) left.set(next, rest);
  }
  return left;
}

// A turning diagram: a band from each way in to each way on, as wide as its travellers are many.

const ARM_RADIUS = 74;

/** The arms' true bearings, pushed apart where they would overlap. */
function armAngles(scene, centre, arms) {
  const [x, y] = scene.centre(centre);
  const bearings = arms.map((arm, rank) => {
    const [armX, armY] = scene.centre(arm.place);
    return { arm, angle: Math.atan2(armY - y, armX - x) || rank / 100 };
  });
  bearings.sort((a, b) => a.angle - b.angle);
  const least = Math.min(0.9, (2 * Math.PI) / arms.length);
  for (let round = 0; round < 80 && arms.length > 1; round++) {
    bearings.forEach((one, rank) => {
      const next = bearings[(rank + 1) % arms.length];
      const lack = Math.max(0, least - (next.angle - one.angle + (rank + 1 === arms.length ? 2 * Math.PI : 0)));
      one.angle -= lack / 2;
      next.angle += lack / 2;
    });
  }
  return new Map(bearings.map(({ arm, angle }) => [arm, angle]));
}

function turnDiagram(scene, centre, arms, parts) {
  const angles = armAngles(scene, centre, arms);
  const armOf = new Map(arms.map((arm) => [arm.place.index, arm]));
  const turns = parts
    .flatMap((part) => [...part.next].map(([next, count]) => ({ from: armOf.get(part.node), to: armOf.get(next), count })))
    .filter(({ from, to }) => from && to);
  if (!turns.length) return null;
  const through = (end, arm) => turns.filter((turn) => turn[end] === arm);
  const busiest = Math.max(...arms.flatMap((arm) => ["from", "to"].map((end) => sum(through(end, arm).map((turn) => turn.count)))));
  const widest = Math.min(24, 170 / arms.length);
  const at = (arm, radius, aside) => {
    const [cos, sin] = [Math.cos(angles.get(arm)), Math.sin(angles.get(arm))];
    return `${radius * cos - aside * sin} ${radius * sin + aside * cos}`;
  };

  // Bands lie side by side in each arm, ordered by how sharply they turn, so that those of one arm do not cross.
  const bend = ({ from, to }) => (angles.get(to) - angles.get(from) + 4 * Math.PI) % (2 * Math.PI);
  for (const arm of arms) {
    for (const [end, side] of [["from", -1], ["to", 1]]) {
      let used = 1.5;
      for (const turn of through(end, arm).sort((a, b) => bend(a) - bend(b))) {
        turn.width = Math.max(0.6, (widest * turn.count) / busiest);
        turn[`${end}Aside`] = side * (used + turn.width / 2);
        used += turn.width;
      }
    }
  }
  const bands = turns.sort((a, b) => b.count - a.count).map(({ from, to, fromAside, toAside, width, count }) => {
    const inner = from === to ? 30 : 24;
    const curve = `M${at(from, ARM_RADIUS + 6, fromAside)}C${at(from, inner, fromAside)} ${at(to, inner, toAside)} ${at(to, ARM_RADIUS - 2, toAside)}`;
    const tip = `M${at(to, ARM_RADIUS - 2.3, toAside - width / 2)}L${at(to, ARM_RADIUS + 6, toAside)} ${at(to, ARM_RADIUS - 2.3, toAside + width / 2)}`;
    return svg(
      "g",
      { class: "band", "data-from": from.place.index },
      svg("title", {}, `${from.letter} to ${to.letter}: ${number(count)}`),
      svg("path", { d: curve, fill: "none", stroke: to.colour, "stroke-width": width }),
      svg("path", { d: tip, fill: to.colour }),
    );
  });
  const badges = arms.map((arm) =>
    svg(
      "g",
      { transform: `translate(${at(arm, ARM_RADIUS + 19, 0)})` },
      svg("circle", { r: 9, fill: arm.colour }),
      svg("text", { y: 4, fill: inkOn(arm.colour) }, arm.letter),
    ),
  );
  return svg("svg", { class: "turns", viewBox: "-105 -105 210 210", role: "img", "aria-label": "Turning diagram" }, bands, badges);
}

// The junction view: one bar for each way in, split by where its travellers go next.

const MOST_ROWS = 6;
const MOST_ARMS = 10;
const OTHER = "#cfd4db";

/** Returns the view's elements, and its lettered `arms` for the map. */
function junctionView(scene, levels, centre, goTo) {
  const everyone = leaving(levels, centre.index);
  if (!everyone.next.size) return { arms: [], elements: [html("p", { class: "quiet" }, "No observed trip goes on from here.")] };
  const placeOf = (index) => ({ kind: centre.kind, index });
  const earliest = lookBack(levels, everyone);
  const parts = earliest?.parts ?? [];
  const exits = [...everyone.next].sort((a, b) => b[1] - a[1]).slice(0, CATEGORIES.length).map(([node]) => node);
  const nodes = [...new Set([...exits, ...parts.slice(0, MOST_ROWS).map((part) => part.node)])].slice(0, MOST_ARMS);
  const arms = nodes.map((node, rank) => ({
    place: placeOf(node),
    letter: String.fromCharCode(65 + rank),
    colour: rank < exits.length ? CATEGORIES[rank] : OTHER,
  }));
  const diagram = turnDiagram(scene, centre, arms, parts);

  const paint = (colour) => ({ background: colour, color: inkOn(colour) });
  const badge = (arm) => html("span", { class: "badge", style: paint(arm.colour) }, arm.letter);
  // A way goes by its road, and by its id where it has none.
  const roadOf = (node, beside) => (centre.kind === "points" ? scene.roadBetween(node, beside) : scene.road(placeOf(node)));
  const nameOf = (node, beside = centre.index) => html("bdi", { title: scene.name(placeOf(node)) }, roadOf(node, beside) || scene.name(placeOf(node)));

  /** A share that has no room in the bar stands below it. */
  function bar(next) {
    const total = sum(next.values());
    const ways = exits.map((node, rank) => ({ ...arms[rank], count: next.get(node) ?? 0 }));
    ways.push({ letter: "Other", colour: OTHER, count: sum([...next].map(([node, count]) => (exits.includes(node) ? 0 : count))) });
    const below = [];
    const piece = ({ letter, colour, count }) => {
      const [share, text] = [count / total, `${letter}\xa0${percent(count / total)}`];
      const title = `${letter} ${percent(share)} (${number(count)})`;
      const fits = share / letter.length ** 0.3 > 0.19;
      if (!fits) below.push(text);
      const shown = fits ? text : share > 0.045 * letter.length ** 0.7 ? letter : "";
      return html("span", { title, role: "img", "aria-label": title, style: { ...paint(colour), flexGrow: share } }, shown);
    };
    const pieces = ways.filter(({ count }) => count).map(piece);
    return [html("div", { class: "bar" }, pieces), below.length ? html("small", {}, below.join(" · ")) : null];
  }

  /** The state of the way on to a node: its own, or that of the link to it. */
  function stateOf(place) {
    const leads = ({ kind, index }) => kind === "lines" && scene.tail[index] === centre.index && scene.head[index] === place.index;
    return scene.state(place) ?? (centre.kind === "points" ? scene.marked.find(leads)?.state : null);
  }

  /** At a hub the bar is mostly "Other", so the leading ways on are named. */
  function favourites(next) {
    const total = sum(next.values());
    if (sum(exits.map((node) => next.get(node) ?? 0)) > 0.75 * total) return null;
    const leading = [...next].sort((a, b) => b[1] - a[1]).slice(0, 3);
    const named = leading.flatMap(([node, count], rank) => [rank ? ", " : "Most often to ", nameOf(node), ` ${percent(count / total)}`]);
    return html("small", {}, named);
  }

  function row(tag, label, next) {
    const head = html("div", {}, html("span", {}, label), html("small", {}, number(sum(next.values()))));
    return html(tag, { class: "way" }, head, bar(next), favourites(next));
  }

  function wayIn(part) {
    const arm = part.level === 1 && arms[nodes.indexOf(part.node)];
    const label = [part.level === 1 ? "From " : "Before that, ", arm ? badge(arm) : null, nameOf(part.node, part.onto)];
    let element = row("div", label, part.next);
    if (levels[part.level + 1]) {
      element = html("details", {}, row("summary", label, part.next));
      element.addEventListener("toggle", () => element.append(...waysIn(part)), { once: true });
    }
    const stress = (on) => () => {
      for (const band of diagram.querySelectorAll(".band")) band.classList.toggle("faint", on && band.dataset.from !== `${part.node}`);
    };
    if (arm && diagram) fill(element, { pointerenter: stress(true), pointerleave: stress(false) }, []);
    return element;
  }

  function waysIn(group) {
    const earlier = lookBack(levels, group);
    if (!earlier) return [];
    const list = html("div", { class: "ways" });
    const show = (count) => {
      const listed = earlier.parts.slice(0, count);
      const others = remainder(group.next, [earlier.started, ...listed.map((part) => part.next)]);
      const more = html("button", { type: "button", class: "place", click: () => show(count + 20) }, "show more");
      list.replaceChildren(...listed.map(wayIn));
      if (others.size) list.append(row("div", earlier.parts.length > count ? ["From elsewhere (", more, ")"] : "From elsewhere", others));
      if (earlier.started.size) list.append(row("div", group.level ? "Started there" : "Started here", earlier.started));
    };
    show(MOST_ROWS);
    return [list];
  }

  const key = arms.map((arm) =>
    html("li", {}, badge(arm), html("span", {},
      html("button", { type: "button", class: "place", click: () => goTo(arm.place) }, nameOf(arm.place.index)),
      stateOf(arm.place) ? ` (now ${stateOf(arm.place)})` : null,
    )),
  );
  const lettered = parts.filter((part) => nodes.includes(part.node)).flatMap((part) => nodes.map((node) => part.next.get(node) ?? 0));
  const drawn = sum(lettered) / (sum(everyone.next.values()) - sum(earliest?.started.values() ?? []));
  const hint = levels.length > 2 && parts.length ? "Open a row to look further back." : null;
  return {
    arms,
    elements: [
      html("h4", {}, scene.words.next),
      html("div", { class: "arms" }, diagram, html("ul", {}, key)),
      diagram && drawn < 0.95 ? html("p", { class: "quiet" }, `The diagram has only the turns between these ways: ${percent(drawn)} of the travellers who pass through.`) : null,
      row("div", html("b", {}, "Everyone (without memory)"), everyone.next),
      ...waysIn(everyone),
      html("p", { class: "quiet hint" }, hint),
    ].filter(Boolean),
  };
}
