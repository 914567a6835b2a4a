// Sort a layer's values into classes of colour and size. Larger is always darker and thicker, so hue is never needed.

const RAMP = ["#d9b91c", "#7cc754", "#25a286", "#2d718e", "#414487", "#36094a"]; // After viridis.
const LESS = ["#92c5de", "#3f8fc5", "#0b4a8b"];
const MORE = ["#f6b26b", "#e2761b", "#9a3b00"];
const UNUSED = "#dfe3e8";
const NEUTRAL = "#b9c0c9";
const CATEGORIES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]; // Okabe and Ito.
const INK = "#17202b";

function roundNicely(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  const nearest = (a, b) => (Math.abs(b * power - value) < Math.abs(a * power - value) ? b : a);
  return Number(([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].reduce(nearest) * power).toPrecision(2));
}

/** Round limits at the given shares of the scale's end, which a few extreme values do not move. */
function limitsOf(layer, shares) {
  const sizes = layer.values.filter((value) => Math.abs(value) > 0).map(Math.abs).sort();
  const top = layer.top || sizes[Math.ceil(0.99 * (sizes.length - 1))];
  if (!top) return [];
  const whole = sizes.every(Number.isInteger);
  const limits = shares.map((share) => roundNicely(share * top)).map((limit) => (whole ? Math.ceil(limit) : limit));
  return [...new Set(limits)].filter((limit) => layer.signs || limit > sizes[0]);
}

const pick = (list, rank, count) => list[count > 1 ? Math.round((rank * (list.length - 1)) / (count - 1)) : list.length >> 1];

function unsignedClasses(layer) {
  const limits = limitsOf(layer, [0.03, 0.11, 0.25, 0.45, 0.7]);
  const faintest = limits.length < 3 ? 2 : 0; // A few classes can do without the pale end.
  const classes = [0, ...limits].map((from, rank) => ({
    colour: pick(RAMP.slice(faintest), rank, limits.length + 1),
    size: pick([1.2, 1.7, 2.3, 3, 3.8, 4.8].slice(faintest), rank, limits.length + 1),
    label: from ? `≥ ${shortNumber(from)}` : "> 0",
  }));
  classes.unshift({ colour: NEUTRAL, size: 0.9, label: "0" });
  return { classes, classOf: (value) => (value > 0 ? 1 + limits.filter((limit) => value >= limit).length : 0) };
}

function signedClasses(layer) {
  const limits = limitsOf(layer, [0.04, 0.2, 0.55]);
  const side = (colours, relation, meaning) =>
    limits.map((limit, rank) => ({
      colour: pick(colours, rank, limits.length),
      size: pick([1.9, 3.1, 4.6], rank, limits.length),
      label: relation + shortNumber(limit),
      meaning,
    }));
  const middle = { colour: NEUTRAL, size: 0.9, label: limits.length ? "about 0" : "0" };
  return {
    classes: [...side(LESS, "≤ −", layer.signs[0]).reverse(), middle, ...side(MORE, "≥ +", layer.signs[1])],
    classOf: (value) => limits.length + Math.sign(value) * limits.filter((limit) => Math.abs(value) >= limit).length,
  };
}

/** The classes in the legend's order, each with its `members`. Those without a value are `unused`. */
function classify(layer) {
  const { classes, classOf } = layer.signs ? signedClasses(layer) : unsignedClasses(layer);
  const unused = { colour: UNUSED, size: 0.8, label: "not used" };
  for (const group of [unused, ...classes]) group.members = [];
  layer.values.forEach((value, index) => (Number.isNaN(value) ? unused : classes[classOf(value)]).members.push(index));
  return { classes, unused };
}

/** Scores of different orders have different totals, so their shares of the total are compared. */
function differenceLayer(layer, first) {
  const total = ({ values }) => values.reduce((sum, value) => sum + (value || 0), 0) || 1;
  const [ours, theirs] = [total(layer), total(first)];
  const values = Float64Array.from(layer.values, (value, index) => {
    const change = 100 * (value / ours - first.values[index] / theirs);
    return Math.abs(change) < (1e-4 * value) / ours ? 0 : change; // Within the rounding of the stored scores.
  });
  const title = `${layer.title}: share of the total, less that at order 1, in percentage points`;
  return { ...layer, title, label: "Difference, percentage points", values, signs: ["less with memory", "more with memory"] };
}
