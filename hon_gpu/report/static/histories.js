// The travellers who leave a junction, grouped by where they came from. The levels are those of junctions.py.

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
    if (!parts.has(node)) parts.set(node, { node, level: group.level + 1, windows: new Map(), next: new Map() });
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
