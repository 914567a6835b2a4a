// Finding a place: by a search for its id, its name or its two ends, and in the tables.

const MOST_MATCHES = 8;
// As --close takes a link. Ids may hold these marks themselves, so every cut is tried.
const BETWEEN_ENDS = /\s*(?:->|→|[,:;>])\s*|\s+/g;

const unaccented = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function findPlaces(scene, query) {
  // A headline names a place by its road, with its id in brackets.
  const quoted = query.match(/^.*? \((.+)\)$/)?.[1];
  const found = matchingPlaces(scene, query);
  return found.length || !quoted ? found : matchingPlaces(scene, quoted.replace(/^junction | \(.* → .*\)$|: [^:]*$/g, ""));
}

function matchingPlaces(scene, query) {
  const wanted = query.toLowerCase();
  const [exact, starting, containing] = [[], [], []];
  for (const kind of new Set(["zones", scene.nodeKind, "points", "lines"])) {
    (scene.ids[kind] ?? scene.zones.map(({ name }) => name)).forEach((id, index) => {
      const lower = id.toLowerCase();
      if (!lower.includes(wanted)) return;
      const whole = lower === wanted || (kind === "lines" && lower.split(", ").includes(wanted));
      const list = whole ? exact : lower.startsWith(wanted) ? starting : containing;
      if (whole || list.length < MOST_MATCHES) list.push({ kind, index });
    });
  }
  exact.sort((a, b) => (scene.name(b) === query) - (scene.name(a) === query));
  for (const mark of query.matchAll(BETWEEN_ENDS)) {
    const ends = [query.slice(0, mark.index), query.slice(mark.index + mark[0].length)];
    const [tail, head] = ends.map((id) => scene.ids.points.indexOf(id));
    scene.tail.forEach((from, index) => from === tail && scene.head[index] === head && exact.push({ kind: "lines", index }));
    // Two links name a turn, which is shown from the link that it leaves.
    const [first, second] = ends.map((id) => (id ? scene.ids.lines.indexOf(id) : -1));
    if (scene.nodeKind === "lines" && Math.min(first, second) >= 0 && scene.head[first] === scene.tail[second]) exact.push({ kind: "lines", index: first });
  }
  const road = unaccented(query);
  const named = (names) => [...names.keys()].filter((code) => unaccented(names[code]).includes(road)).sort((a, b) => names[a].length - names[b].length).slice(0, MOST_MATCHES);
  const streets = named(scene.roads.lines.names).map((index) => ({ kind: "streets", index }));
  const { names, codes } = scene.roads.points;
  const junctions = named(names).filter((code) => names[code].includes(" / ")).map((code) => ({ kind: "points", index: codes.indexOf(code) }));
  // An id that merely starts so comes after a street whose name was typed in full.
  const whole = streets.filter((street) => unaccented(scene.name(street)) === road);
  return [...exact, ...whole, ...starting, ...streets.slice(whole.length), ...junctions, ...containing].slice(0, MOST_MATCHES);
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
        html("bdi", {}, scene.road(place) || scene.name(place)),
        html("small", {}, scene.road(place) ? heading(scene, place) : scene.noun(place.kind)),
      );
    list.replaceChildren(...(matches.length ? matches.map(option) : [html("li", {}, "Nothing matches")]));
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

// Sort a table by a column: numbers largest first and text from A, then the other way. Empty cells stay last.

const NATURAL = new Intl.Collator("en", { numeric: true });

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells];
  headers.forEach((header, column) => {
    header.querySelector("button").addEventListener("click", () => {
      const numeric = header.classList.contains("number");
      const before = header.getAttribute("aria-sort");
      const descending = before ? before === "ascending" : numeric && !header.classList.contains("rank");
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", descending ? "descending" : "ascending");
      const keyed = [...table.tBodies[0].rows].map((row) => {
        const cell = row.cells[column];
        return { row, key: numeric ? Number(cell.dataset.value) : cell.textContent };
      });
      const compare = (a, b) => (descending ? -1 : 1) * (numeric ? a - b : NATURAL.compare(a, b));
      keyed.sort((a, b) => Number.isNaN(a.key) - Number.isNaN(b.key) || compare(a.key, b.key) || 0);
      table.tBodies[0].append(...keyed.map(({ row }) => row));
    });
  });
}

/** A table is one stop for Tab, however many ids it has. The arrows move within it. */
function makeOneStop(table) {
  const stopsIn = (element) => [...element.querySelectorAll("a, button")].filter((stop) => stop.offsetParent);
  const rest = (at) => table.querySelectorAll("a, button").forEach((stop) => (stop.tabIndex = stop === at ? 0 : -1));
  rest(table.querySelector("button"));
  // A table without ids keeps its frame as a stop, by which it scrolls.
  if (table.querySelector("a")) table.parentElement.tabIndex = -1;
  table.addEventListener("focusin", (event) => rest(event.target));
  table.addEventListener("keydown", (event) => {
    const cell = event.target.closest("td, th");
    const [along, down] = [{ ArrowLeft: -1, ArrowRight: 1 }[event.key], { ArrowUp: -1, ArrowDown: 1 }[event.key]];
    if (!cell || event.altKey || event.metaKey || !(along || down)) return;
    const [inRow, row] = [stopsIn(cell.parentElement), table.rows[cell.parentElement.rowIndex + down]];
    const next = along ? inRow[inRow.indexOf(event.target) + along] : row && (stopsIn(row.cells[cell.cellIndex])[0] ?? stopsIn(row)[0]);
    if (!next) return;
    event.preventDefault();
    next.focus();
  });
}
