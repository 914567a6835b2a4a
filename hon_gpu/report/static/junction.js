// The junction view: one bar for each way in, split by where its travellers go next.

const MOST_ROWS = 6;
const MOST_ARMS = 10;
const OTHER = "#cfd4db";

/** Returns the view's elements, and its lettered `arms` for the map. */
function junctionView(scene, levels, centre, goTo) {
  const everyone = leaving(levels, centre.index);
  if (!everyone.next.size) return { arms: [], elements: [html("p", { class: "quiet" }, "No observed trip goes on from here.")] };
  const placeOf = (index) => ({ kind: centre.kind, index });
  const parts = lookBack(levels, everyone)?.parts ?? [];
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
  const nameOf = (node) => html("bdi", {}, scene.name(placeOf(node)));

  function bar(next) {
    const total = sum(next.values());
    const pieces = exits.map((node, rank) => ({ ...arms[rank], count: next.get(node) ?? 0 }));
    pieces.push({ letter: "Other", colour: OTHER, count: sum([...next].map(([node, count]) => (exits.includes(node) ? 0 : count))) });
    const piece = ({ letter, colour, count }) => {
      const [share, text] = [count / total, `${letter} ${percent(count / total)}`];
      const title = `${text} (${number(count)})`;
      const room = share / letter.length ** 0.3;
      const shown = room > 0.17 ? text : share > 0.045 * letter.length ** 0.7 ? letter : "";
      return html("span", { title, role: "img", "aria-label": title, style: { ...paint(colour), flexGrow: share } }, shown);
    };
    return html("div", { class: "bar" }, pieces.filter(({ count }) => count).map(piece));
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
    const label = [part.level === 1 ? "From " : "Before that, ", arm ? badge(arm) : null, nameOf(part.node)];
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
    html("li", {}, badge(arm), html("button", { type: "button", class: "place", click: () => goTo(arm.place) }, nameOf(arm.place.index))),
  );
  const hint = levels.length > 2 && parts.length ? "Open a row to look further back." : null;
  return {
    arms,
    elements: [
      html("h4", {}, "Where travellers go next"),
      html("div", { class: "arms" }, diagram, html("ul", {}, key)),
      row("div", html("b", {}, "Everyone (without memory)"), everyone.next),
      ...waysIn(everyone),
      html("p", { class: "quiet hint" }, hint),
    ],
  };
}
