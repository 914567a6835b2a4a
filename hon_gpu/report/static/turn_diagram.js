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
