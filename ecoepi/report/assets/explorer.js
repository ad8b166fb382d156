// Put a study's map, its controls and the chosen point together.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

function menu(title, choices, chosen, onChange) {
  const select = html("select", {}, choices.map((text, value) => html("option", { value }, text)));
  select.value = chosen;
  select.onchange = () => onChange(Number(select.value));
  return html("label", { class: "menu" }, title, select);
}

// `position` gives the slider's place for a point, and `text` what that place means.
function slider(title, count, position, text, onMove) {
  const input = html("input", { type: "range", min: 0, max: count - 1, "aria-label": title });
  const shown = html("span");
  input.oninput = () => onMove(Number(input.value));
  const follow = (point) => {
    input.value = position(point);
    input.setAttribute("aria-valuetext", (shown.textContent = text(point)));
  };
  return { element: html("label", { class: "slider" }, html("span", {}, title), input, shown), follow };
}

function studyToCopy() {
  const text = html("textarea", { readonly: "", rows: 12, wrap: "off", "aria-label": "Study file" });
  const button = html("button", { type: "button" }, "Copy the study");
  const outcome = html("span", { role: "status" });
  button.onclick = async () => {
    text.select();
    try {
      await navigator.clipboard.writeText(text.value);
      outcome.textContent = " Copied.";
    } catch {
      outcome.textContent = " It is selected. Copy it with the keyboard.";
    }
  };
  const advice = ["Save it as point.yaml, and run ", html("code", {}, "ecoepi run point.yaml"), ". It needs no other file."];
  const summary = html("summary", {}, "A study of this point, to copy");
  return {
    element: html("details", {}, summary, html("p", {}, advice), text, html("p", {}, button, outcome)),
    show: (study) => ([text.value, outcome.textContent] = [study, ""]),
  };
}

function limitsInWords(study) {
  const [count, total] = [study.count, study.total].map((number) => number.toLocaleString("en"));
  const having = study.paths?.points.length;
  return [
    study.count < study.total && `To keep this page small, it has ${count} of the ${total} points.`,
    having < study.count && `It has room for the paths of ${having.toLocaleString("en")} points.`,
    !study.paths && "The study kept no paths.",
    study.hasGraphs && !study.graph && "The invasion graphs are in invasions.csv.",
    study.risk && !study.survival && "The survival curves are in risk.zarr.",
    !study.columns.evidence && "The evidence for the verdicts is in theorems.csv.",
  ].filter(Boolean).join(" ");
}

function explore(root, study) {
  const map = new PointMap(study);
  const choices = colourings(study);
  const [key, details, copy] = [html("ul", { class: "key" }), html("div"), studyToCopy()];
  const spoken = html("p", { class: "unseen", role: "status" });
  const middle = (point, axis) => point + Math.floor(axis.values.length / 2) * axis.stride;
  let [chosen, shown] = [study.isGrid ? study.axes.reduce(middle, 0) : 0, undefined];
  let colouring = choices[0].make();

  function draw() {
    const { hasCrosses, lines } = map.draw(colouring, chosen);
    const named = new Map(lines.map((line) => [line.dataset.name, line]));
    const lineKeys = [...named].map(([name, line]) => {
      const sample = filled(line.cloneNode(), { points: "0,6 22,6" }, []);
      return html("li", {}, svg("svg", { class: "sample", "aria-hidden": true }, sample), name);
    });
    const cross = hasCrosses && html("li", {}, html("b", { class: "refuted" }, "× "), "a theorem is refuted");
    key.replaceChildren(...[...colouring.key, ...lineKeys, cross].filter(Boolean));
    map.mark(chosen);
  }

  function show(point) {
    if (point === shown) return;
    map.mark((shown = point));
    details.replaceChildren(...pointDetails(study, point, chooseAndReturn));
    copy.show(studyText(study, point));
  }

  function choose(point) {
    const isFurther = (axis) => study.isGrid && axis !== map.x && axis !== map.y;
    const isNewSlice = study.axes.some((axis) => isFurther(axis) && axis.at(point) !== axis.at(chosen));
    chosen = point;
    if (isNewSlice) draw();
    for (const own of sliders) own.follow(point);
    show(point);
    spoken.textContent = `${placeInWords(study, point)}: ${byCommunity(study).paint(point).name}`;
  }

  // A button among the details goes when they change, and would take the keyboard's place along.
  function chooseAndReturn(point) {
    choose(point);
    map.element.focus();
  }

  const along = (axis) =>
    slider(axis.name, axis.values.length, axis.step, (point) => valueInWords(axis, axis.at(point)), (step) =>
      choose(chosen + (step - axis.step(chosen)) * axis.stride),
    );
  const sliders = study.isGrid
    ? study.axes.filter((axis) => axis.values.length > 1).map(along)
    : [slider("Point", study.count, Number, String, choose)];
  const menus = [
    menu("Colour by", choices.map((choice) => choice.title), 0, (number) => {
      colouring = choices[number].make();
      draw();
    }),
  ];
  if (!study.isGrid && study.axes.length > 2) {
    for (const [side, title] of [["x", "Across"], ["y", "Up"]]) {
      const change = (number) => {
        map[side] = study.axes[number];
        draw();
      };
      menus.push(menu(title, study.axes.map(titled), study.axes.indexOf(map[side]), change));
    }
  }

  map.element.onpointermove = (event) => show(map.pointUnder(event) ?? chosen);
  map.element.onpointerleave = () => show(chosen);
  map.element.onclick = (event) => choose(map.pointUnder(event) ?? chosen);
  map.element.onkeydown = (event) => {
    if (!(event.key in ARROWS) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    choose(map.neighbour(chosen, ...ARROWS[event.key]));
  };
  const plot = html("div", { class: "plot" }, map.names[1], map.element, map.names[0]);
  const limits = html("p", { class: "aside" }, limitsInWords(study));
  root.replaceChildren(
    html("div", {}, menus, plot, sliders.map((own) => own.element), key, limits, spoken),
    html("div", { class: "point" }, details, copy.element),
  );
  draw();
  choose(chosen);
  let width = map.element.clientWidth;
  addEventListener("resize", () => {
    if (width !== (width = map.element.clientWidth)) draw();
  });
}

for (const root of document.querySelectorAll(".explorer")) {
  const data = JSON.parse(root.querySelector("script").textContent);
  unpackStudy(data).then((study) => explore(root, study));
}
