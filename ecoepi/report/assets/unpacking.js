// Undo what explorer_data.py did. Every column becomes a function from a place in it to a value.

const ARRAYS = {
  uint8: Uint8Array,
  int16: Int16Array,
  int32: Int32Array,
  float32: Float32Array,
  float64: Float64Array,
};
const SPECIAL = 999; // as a power of ten, it marks a number that is not finite

async function inflated(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackArray(packed) {
  const planes = await inflated(packed.bytes);
  const width = ARRAYS[packed.type].BYTES_PER_ELEMENT;
  if (width === 1) return planes;
  const bytes = new Uint8Array(planes.length);
  const count = planes.length / width;
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < count; i++) bytes[i * width + plane] = planes[plane * count + i];
  }
  return new ARRAYS[packed.type](bytes.buffer);
}

async function unpackDecimals(packed) {
  const [digits, power] = await Promise.all([packed.digits, packed.power].map(unpackArray));
  return (i) => (power[i] === SPECIAL ? digits[i] * Infinity : Number(`${digits[i]}e${power[i]}`));
}

async function unpackWords(packed) {
  const [lines, numbers] = await Promise.all([inflated(packed.lines), unpackArray(packed.steps)]);
  for (let i = 1; i < numbers.length; i++) numbers[i] += numbers[i - 1];
  const starts = [0];
  for (let end; (end = lines.indexOf(10, starts.at(-1))) >= 0; ) starts.push(end + 1);
  const decoder = new TextDecoder();
  const decoded = [];
  return (i) => {
    const n = numbers[i];
    return (decoded[n] ??= decoder.decode(lines.subarray(starts[n], starts[n + 1] - 1)));
  };
}

async function unpackColumn(packed) {
  if (packed.type === "decimal") return unpackDecimals(packed);
  if (packed.type === "words") return unpackWords(packed);
  const values = await unpackArray(packed);
  return (i) => values[i];
}

async function unpackColumns(packed) {
  const pairs = Object.entries(packed).map(async ([name, column]) => [name, await unpackColumn(column)]);
  return Object.fromEntries(await Promise.all(pairs));
}

// A study's points. On a grid they are numbered with the last axis changing fastest.
async function unpackStudy(data) {
  const study = { ...data, columns: await unpackColumns(data.columns) };
  study.graph = data.graph && (await unpackColumns(data.graph));
  study.survival = data.survival && (await unpackColumns(data.survival));
  if (data.paths) {
    study.paths = { ...data.paths };
    for (const name of ["points", "levels", "ends", "isLog"]) {
      study.paths[name] = await unpackArray(data.paths[name]);
    }
  }
  let stride = data.count;
  study.axes = data.axes.map((axis, number) => {
    if (data.isGrid) {
      const own = (stride /= axis.values.length);
      const step = (point) => Math.floor(point / own) % axis.values.length;
      const [low, high] = [axis.values[0], axis.values.at(-1)];
      return { ...axis, low, high, stride: own, step, at: (point) => axis.values[step(point)] };
    }
    const at = study.columns[`axis ${number}`];
    let [low, high] = [Infinity, -Infinity];
    for (let i = 0; i < data.count; i++) [low, high] = [Math.min(low, at(i)), Math.max(high, at(i))];
    return { ...axis, low, high, at };
  });
  return study;
}
