// What is shown about one point: its values, fates, estimates, verdicts and paths, and its study.

const TOP_LEVEL = 254; // a path's highest value; the byte above it stands for a failed path
const PATH_COLOURS = ["#0072b2", "#d55e00", "#009e73"];

function placeInWords(study, point) {
  const values = study.axes.map((axis) => `${axis.name} = ${valueInWords(axis, axis.at(point))}`);
  return (study.isGrid ? "" : `Point ${point}: `) + values.join(", ");
}

function bounds(low, high) {
  if (!(low <= high)) return "";
  if (low === high) return written(low);
  if (high === Infinity) return `over ${written(low)}`;
  return low ? `between ${written(low)} and ${written(high)}` : `under ${written(high)}`;
}

function estimate(study, measure, at) {
  const endings = ["", "_se", "_low", "_high", "_allowance"];
  const [value, error, low, high, all] = endings.map((end) => study.columns[measure + end]?.(at));
  if (value === -Infinity) return "-∞ (absorbed at 0)";
  if (Number.isNaN(value) || (study.risk && value === 0)) return bounds(low, high);
  if (low === high && low !== undefined) return written(value);
  if (low !== undefined) return `${written(value)} (${written(low)} to ${written(high)})`;
  const sampling = Number.isFinite(error) ? ` ± ${written(error)}` : "";
  return written(value) + sampling + (all > 0 ? ` (within ${written(all)})` : "");
}

function stateCard(study, point, state, number) {
  const at = point * study.states.length + number;
  const [fate, reason] = [study.columns.fate(at), study.columns.reason(at) + (study.columns.quote?.(at) ?? "")];
  const [chance, ...others] = study.measures;
  const rows = [chance, study.risk?.measures[1], ...others].filter(Boolean).flatMap((measure) => {
    const text = estimate(study, measure.name, at);
    return text ? [html("dt", {}, measure.title), html("dd", { class: measure.name }, text)] : [];
  });
  const community = study.columns.invasion_community?.(at);
  if (community) rows.push(html("dt", {}, "in the community"), html("dd", { class: "community" }, community));
  const verdict = [" is ", html("b", { class: "fate" }, fate), ": ", html("span", { class: "reason" }, reason), "."];
  const heading = html("p", {}, html("b", {}, titled(state)), fate ? verdict : " is a variable.");
  const charts = [pathChart(study, point, number), survivalChart(study, point, number)];
  const details = html("div", { class: "details" }, html("dl", {}, rows), charts);
  const caveat = study.columns.risk_reason?.(at);
  return html("div", { class: "state" }, heading, details, caveat && html("p", { class: "aside" }, `Risk: ${caveat}.`));
}

function pathChart(study, point, state) {
  const { paths } = study;
  const place = paths ? paths.points.indexOf(point) : -1;
  if (place < 0) return null;
  const own = place * study.states.length + state;
  const [low, high] = paths.ends.subarray(2 * own, 2 * own + 2);
  if (Number.isNaN(low)) return html("p", { class: "aside" }, "The stored paths failed.");
  const [left, width, height, end] = [52, 164, 58, paths.times.at(-1)];
  const lines = PATH_COLOURS.slice(0, paths.count).map((stroke, path) => {
    const first = (own * paths.count + path) * paths.times.length;
    const steps = paths.times.map((time, i) => {
      const level = paths.levels[first + i];
      if (level > TOP_LEVEL) return "";
      const move = i && paths.levels[first + i - 1] <= TOP_LEVEL ? "L" : "M";
      return `${move}${left + (width * time) / end} ${6 + height * (1 - level / TOP_LEVEL)}`;
    });
    return svg("path", { class: "path", stroke, d: steps.join("") });
  });
  const [least, most] = [low, high].map((value) => (paths.isLog[own] ? 10 ** value : value));
  const isCut = paths.isLog[own] && least < 1.01 * paths.floor;
  const [bottom, top] = [(isCut ? "≤" : "") + written(least, 2), written(most, 2)];
  const scale = paths.isLog[own] ? "log scale" : "";
  const label = `Sample paths of ${study.states[state].name}, between ${bottom} and ${top}. ${scale}`;
  return svg(
    "svg",
    { class: "paths", viewBox: "0 0 220 80", role: "img", "aria-label": label },
    svg("rect", { class: "frame", x: left, y: 6, width, height }),
    lines,
    svg("text", { x: left - 3, y: 12, "text-anchor": "end" }, top),
    svg("text", { x: left - 3, y: 6 + height, "text-anchor": "end" }, bottom),
    svg("text", { x: left, y: 77 }, scale),
    svg("text", { x: left + width, y: 77, "text-anchor": "end" }, `t = ${written(end)}`),
  );
}

function verdictList(study, point) {
  const items = study.theorems.map((theorem, number) => {
    const at = point * study.theorems.length + number;
    const [verdict, evidence] = [study.columns.verdict(at), study.columns.evidence?.(at)];
    const word = html("b", { class: `verdict ${verdict}` }, VERDICTS[verdict].name);
    return html("li", {}, `${theorem.title}: `, word, html("span", { class: "aside" }, evidence && ` (${evidence})`));
  });
  return html("ul", { class: "verdicts" }, items);
}

// Returns the nearest point that has paths, for a study too large for all to have them.
function nearestWithPaths(study, point) {
  const gap = (axis, other) => shareAlong(axis, axis.at(other)) - shareAlong(axis, axis.at(point));
  const distance = (other) => Math.hypot(...study.axes.map((axis) => gap(axis, other)));
  return study.paths.points.reduce((best, other) => (distance(other) < distance(best) ? other : best));
}

function pointDetails(study, point, choose) {
  const failed = study.columns.failed_paths(point);
  const thresholds = study.thresholds.map(
    (name, number) => `${name} = ${written(study.columns[`threshold ${number}`](point))}`,
  );
  const elsewhere = html("button", { type: "button" }, "Go to the nearest point with paths");
  elsewhere.onclick = () => choose(nearestWithPaths(study, point));
  return [
    html("h4", { class: "place" }, placeInWords(study, point)),
    thresholds.length && html("p", { class: "thresholds" }, `Here ${thresholds.join(", ")}.`),
    failed && html("p", { class: "warning" }, `Failed paths: ${failed}.`),
    ...study.states.map((state, number) => stateCard(study, point, state, number)),
    study.paths && !study.paths.points.includes(point) && html("p", {}, elsewhere),
    study.graph && invasionGraph(study.graph, point),
    verdictList(study, point),
  ].filter(Boolean);
}

// Values are written with all their digits, so that the study is of exactly this point.
function studyText(study, point) {
  const scenario = study.axes.map((axis) => axis.scenarios[axis.at(point)]).find(Boolean);
  const values = new Map(Object.entries((scenario ?? study.study).values));
  for (const axis of study.axes) for (const name of axis.sets) values.set(name, axis.at(point));
  const lines = [...values].map(([name, value]) => `      ${JSON.stringify(name)}: ${value}\n`);
  return study.study.text + lines.join("");
}
