// Make elements and write numbers. Text only ever enters the page as text, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function written(value, digits = 6) {
  if (Number.isNaN(value)) return "no value";
  if (!Number.isFinite(value)) return value < 0 ? "-∞" : "∞";
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e7);
  return isPlain ? String(rounded) : rounded.toExponential();
}

function titled(named) {
  return named.label ? `${named.name} (${named.label})` : named.name;
}

function shareAlong(axis, value) {
  const scaled = axis.log ? Math.log : Number;
  const span = scaled(axis.high) - scaled(axis.low);
  return span ? (scaled(value) - scaled(axis.low)) / span : 0.5;
}

// A value of an axis, which for a scenario is its name.
function valueInWords(axis, value) {
  return axis.scenarios?.[value]?.name ?? written(value);
}

// About `count` round values within an axis.
function ticksOf(axis, count) {
  if (axis.scenarios?.length) return axis.values;
  if (axis.low === axis.high) return [axis.low];
  if (axis.log && axis.high / axis.low >= 10) {
    const [first, last] = [axis.low, axis.high].map((end) => Math.floor(Math.log10(end)));
    const factors = 2 * (last - first) < count ? [1, 3] : [1];
    const ticks = [];
    for (let power = first; power <= last; power += Math.ceil((last - first + 1) / (count + 1))) {
      ticks.push(...factors.map((factor) => Number(`${factor}e${power}`)));
    }
    return ticks.filter((tick) => axis.low <= tick && tick <= axis.high);
  }
  const rough = (axis.high - axis.low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= 0.75 * rough);
  const first = Math.ceil(axis.low / step - 1e-9);
  const length = Math.floor(axis.high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step);
}
