// Colour a map by risk, on a logarithmic scale, and draw a point's survival curve.

const NEGLIGIBLE = { colour: "#ffffff" };
const NEVER = { colour: "#cde7f7" };

function byRisk(study, measure, state) {
  const isChance = measure.name === "extinction_probability";
  const { smallest, end } = study.risk;
  const kinds = Array.from({ length: study.count }, (_, point) => {
    const at = point * study.states.length + state;
    const [value, low, high] = ["", "_low", "_high"].map((ending) => study.columns[measure.name + ending](at));
    if (value > 0 && value < Infinity) return Math.log10(value);
    if (isChance ? high === 0 : value === Infinity) return NEVER;
    // The page keeps three digits of a bound.
    return (isChance ? high < 1.01 * smallest : 1.01 * low > end / smallest) ? NEGLIGIBLE : NO_VALUE;
  });
  const powers = kinds.filter(Number.isFinite);
  const high = Math.ceil(powers.reduce((most, power) => Math.max(most, power), -Infinity));
  const low = Math.floor(powers.reduce((least, power) => Math.min(least, power), high - 1));
  const shades = measure.shades.map((colour) => ({ colour }));
  const bar = html("span", { class: "swatch scale" });
  bar.style.backgroundImage = `linear-gradient(to right, ${measure.shades})`;
  const shade = (power) => shades[Math.round(((power - low) / (high - low)) * (shades.length - 1))];
  const names = [
    [NEGLIGIBLE, isChance ? `under ${written(smallest)}` : `over ${written(end / smallest, 3)}`],
    [NEVER, isChance ? "0" : "infinite"],
    [NO_VALUE, "only bounds, or no value"],
  ];
  return {
    paint: (point) => (Number.isFinite(kinds[point]) ? shade(kinds[point]) : kinds[point]),
    key: [
      powers.length && html("li", {}, `${written(10 ** low)} `, bar, `${written(10 ** high)}, on a log scale`),
      ...names.map(([kind, name]) => kinds.includes(kind) && keyEntry(kind, name)),
    ],
  };
}

function survivalChart(study, point, state) {
  const { survival, risk } = study;
  const place = survival ? risk.species.indexOf(state) : -1;
  if (place < 0) return null;
  const first = (point * risk.species.length + place) * risk.times;
  const known = Array.from({ length: risk.times }, (_, i) => first + i).filter((i) => survival.alive(i) <= TOP_LEVEL);
  if (known.length < 2) return null;
  const [left, width, height] = [52, 164, 58];
  const axis = { log: true, low: survival.time(known[0]), high: survival.time(known.at(-1)) };
  const corner = (level) => (i) =>
    `${left + width * shareAlong(axis, survival.time(i))},${6 + height * (1 - level(i) / TOP_LEVEL)}`;
  const band = [...known.map(corner(survival.high)), ...known.map(corner(survival.low)).reverse()];
  const [start, end] = [axis.low, axis.high].map((time) => written(time, 1));
  const label = `Chance that ${study.states[state].name} survives, from t = ${start} to ${end} on a log scale`;
  return svg(
    "svg",
    { class: "survival", viewBox: "0 0 220 80", role: "img", "aria-label": label },
    svg("rect", { class: "frame", x: left, y: 6, width, height }),
    svg("polygon", { class: "band", points: band.join(" ") }),
    svg("polyline", { class: "path", stroke: PATH_COLOURS[0], points: known.map(corner(survival.alive)).join(" ") }),
    svg("text", { x: left - 3, y: 12, "text-anchor": "end" }, "1"),
    svg("text", { x: left - 3, y: 38, "text-anchor": "end" }, "survival"),
    svg("text", { x: left - 3, y: 6 + height, "text-anchor": "end" }, "0"),
    svg("text", { x: left, y: 77 }, start),
    svg("text", { x: left + width / 2, y: 77, "text-anchor": "middle" }, "log t"),
    svg("text", { x: left + width, y: 77, "text-anchor": "end" }, end),
  );
}
