// Draw a point's invasion graph: a box for each community that lasts, and arrows for invasions.

const MOST_BOXES = 16;
const [BOX_LINE, LETTER, COLUMN_GAP, ROW_GAP] = [14, 6.6, 44, 12]; // in pixels

// `graph` has the rows of invasions.csv. Those of a point begin at `first`.
function communitiesAt(graph, point) {
  const boxes = new Map();
  for (let row = graph.first(point); row < graph.first(point + 1); row++) {
    const [name, attractor] = [graph.community(row), graph.attractor(row)];
    const key = `${name}/${attractor}`;
    if (!boxes.has(key)) boxes.set(key, { name, attractor, rates: new Map() });
    boxes.get(key).rates.set(graph.species(row), { rate: graph.rate(row), sign: graph.sign(row) });
  }
  const everyone = graph.everyone(point); // which has no rows, as nobody is absent from it
  const found = [...boxes.values(), everyone && { name: everyone, attractor: 1, rates: new Map() }];
  return found.filter(Boolean).map((box) => ({
    ...box,
    residents: box.name === "none" ? [] : box.name.split(" + "),
    hasTwin: box.attractor > 1 || boxes.has(`${box.name}/2`),
  }));
}

// One community may follow another if its newcomers invade, and those that it lacks cannot come
// back (Hofbauer and Schreiber). Returns the least sure of those signs, or -1 if it cannot follow.
function succession(before, after) {
  const signs = (from, into) =>
    from.residents.filter((k) => !into.residents.includes(k)).map((k) => into.rates.get(k)?.sign ?? 1);
  const [arriving, leaving] = [signs(after, before), signs(before, after)];
  return arriving.length ? Math.min(...arriving, ...leaving.map((sign) => -sign)) : -1;
}

function placeBoxes(boxes) {
  let [x, height] = [2, 0];
  for (const size of [...new Set(boxes.map((box) => box.residents.length))].sort((a, b) => a - b)) {
    const column = boxes.filter((box) => box.residents.length === size);
    const width = 12 + LETTER * Math.max(...column.flatMap((box) => box.lines.map((line) => line.text.length)));
    let y = 2;
    for (const box of column) {
      Object.assign(box, { x, y, width, height: 6 + BOX_LINE * box.lines.length });
      y += box.height + ROW_GAP;
    }
    [x, height] = [x + width + COLUMN_GAP, Math.max(height, y)];
  }
  return { width: x - COLUMN_GAP / 2, height };
}

function arrow(before, after, isSure) {
  const middle = (box) => box.y + box.height / 2;
  const isBack = after.x < before.x;
  const x1 = before.x + (isBack ? 0 : before.width);
  const x2 = after.x + (after.x > before.x ? 0 : after.width);
  const [out, into] = [isBack ? -1 : 1, after.x > before.x ? -1 : 1].map((way) => (way * COLUMN_GAP) / 2);
  const [y1, y2] = [middle(before) + 3, middle(after) - 3];
  const head = `m${into / 4} -3l${-into / 4} 3l${into / 4} 3`;
  const d = `M${x1} ${y1}C${x1 + out} ${y1} ${x2 + into} ${y2} ${x2} ${y2}${head}`;
  return svg("path", { class: isSure ? "invasion" : "invasion unsure", d });
}

function invasionGraph(graph, point) {
  const boxes = communitiesAt(graph, point);
  if (boxes.length < 2) return null;
  if (boxes.length > MOST_BOXES) return html("p", { class: "aside" }, "The invasion graph is in invasions.csv.");
  for (const box of boxes) {
    const rates = [...box.rates].map(([species, { rate, sign }]) => ({
      text: `${species} ${rate > 0 ? "+" : ""}${Number.isNaN(rate) ? "" : written(rate, 3)}${sign ? "" : " ?"}`,
      kind: ["declines", "unsure", "invades"][sign + 1],
    }));
    box.lines = [{ text: box.name + (box.hasTwin ? ` (${box.attractor})` : ""), kind: "residents" }, ...rates];
  }
  const { width, height } = placeBoxes(boxes);
  const sureness = boxes.map((before) => boxes.map((after) => succession(before, after)));
  // An arrow that two others imply is left out.
  const isImplied = (i, j) => boxes.some((_, k) => sureness[i][k] > 0 && sureness[k][j] > 0 && boxes[k].x < boxes[j].x);
  const arrows = boxes.flatMap((before, i) =>
    boxes.map((after, j) => sureness[i][j] >= 0 && !isImplied(i, j) && arrow(before, after, sureness[i][j] > 0)),
  );
  const drawn = boxes.map(({ x, y, width, height, lines }) =>
    svg(
      "g",
      { class: lines.some((line) => line.kind === "invades") ? "community" : "community resists" },
      svg("rect", { x, y, width, height, rx: 4 }),
      lines.map((line, n) => svg("text", { class: line.kind, x: x + 6, y: y + BOX_LINE * (n + 1) - 1 }, line.text)),
    ),
  );
  const label = `Invasion graph. ${boxes.map((box) => box.lines.map((line) => line.text).join(", ")).join("; ")}.`;
  const caption = "Each box is a community, with the growth rates of the species that are rare in it. " +
    "Arrows show invasions, and a thick frame marks a community that nothing is known to invade.";
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, width, role: "img", "aria-label": label }, arrows, drawn);
  return html("figure", { class: "graph" }, picture, html("figcaption", {}, caption));
}

for (const root of document.querySelectorAll(".single-graph")) {
  const packed = JSON.parse(root.querySelector("script").textContent);
  unpackColumns(packed).then((graph) => root.append(invasionGraph(graph, 0) ?? ""));
}
