// The ways in which a map can be coloured. Each gives a point's colour, and a key to the colours.

const NO_VALUE = { colour: "#bbbbbb" };
const ABSORBED = { colour: "#2b0a12" };
const VERDICTS = {
  supported: { name: "supported", colour: "#9cc3e6" },
  refuted: { name: "refuted", colour: "#9c2a55" },
  undecided: { name: "undecided", colour: "#ffffff", hatched: true },
  not_applicable: { name: "does not apply", colour: "#eeeeee" },
};

function keyEntry(kind, name = kind.name) {
  const swatch = html("span", { class: kind.hatched ? "swatch hatched" : "swatch" });
  swatch.style.backgroundColor = kind.colour;
  return html("li", {}, swatch, name);
}

function byCommunity(study) {
  return {
    paint: (point) => study.communities[study.columns.community(point)],
    key: study.communities.map((kind) => keyEntry(kind)),
    marksRefuted: true,
  };
}

function byVerdict(study, theorem) {
  return {
    paint: (point) => VERDICTS[study.columns.verdict(point * study.theorems.length + theorem)],
    key: Object.values(VERDICTS).map((kind) => keyEntry(kind)),
  };
}

function byMeasure(study, measure, state) {
  const column = study.columns[measure.name];
  const values = Float64Array.from({ length: study.count }, (_, point) =>
    column(point * study.states.length + state),
  );
  const finite = values.filter(Number.isFinite);
  let low = finite.reduce((least, value) => Math.min(least, value), 0);
  let high = finite.reduce((most, value) => Math.max(most, value), low) || 1;
  if (measure.name === "extinction_probability") high = 1;
  if (measure.name.endsWith("rate")) {
    // White is 0, and a rate that is all but 0 must not be given a strong colour.
    high = finite.reduce((most, value) => Math.max(most, Math.abs(value)), study.leastRate);
    low = -high;
  }
  const shades = measure.shades.map((colour) => ({ colour }));
  const bar = html("span", { class: "swatch scale" });
  bar.style.backgroundImage = `linear-gradient(to right, ${measure.shades})`;
  return {
    paint(point) {
      if (values[point] === -Infinity) return ABSORBED;
      const shade = Math.round(((values[point] - low) / (high - low)) * (shades.length - 1));
      return shades[shade] ?? NO_VALUE;
    },
    key: [
      html("li", {}, `${written(low, 3)} `, bar, written(high, 3)),
      values.includes(-Infinity) && keyEntry(ABSORBED, "-∞: some paths are absorbed at 0"),
      values.some(Number.isNaN) && keyEntry(NO_VALUE, "no value"),
    ],
  };
}

// Each is worked out only when it is chosen.
function colourings(study) {
  const measures = study.measures.flatMap((measure) =>
    study.states
      .slice(0, measure.name === "time_average" ? undefined : study.species)
      .map((state, number) => ({
        title: `${measure.title} of ${state.name}`,
        make: () => byMeasure(study, measure, number),
      })),
  );
  const risks = (study.risk?.measures ?? []).flatMap((measure) =>
    study.risk.species.map((number) => ({
      title: `${measure.title} of ${study.states[number].name}`,
      make: () => byRisk(study, measure, number),
    })),
  );
  const verdicts = study.theorems.map((theorem, number) => ({
    title: `Verdict on ${theorem.title}`,
    make: () => byVerdict(study, number),
  }));
  return [{ title: "Who survives", make: () => byCommunity(study) }, ...verdicts, ...risks, ...measures];
}
