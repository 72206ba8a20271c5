const TYPES = {
  u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i4: Int32Array, f4: Float32Array, f8: Float64Array,
};
const INK = "#111111";
// With ambient light alone, each colour is one of the bar's.
const UNLIT = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };
const decoded = new Map();

function array(number) {
  if (!decoded.has(number)) {
    const [type, text] = content.arrays[number];
    decoded.set(number, new TYPES[type](Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
  }
  return decoded.get(number);
}

function unpacked({ array: number, by, level, unit }, shape) {
  const stored = array(number);
  const each = by ? Array.from(array(shape[by]), (k) => stored[k]) : Array.from(stored);
  return each.map((value) => level + unit * value);
}

function inDigits(value, range) {
  const span = range ? range[1] - range[0] : 1;
  const digits = Math.ceil(Math.log10(Math.abs(value) / span)) + 4 || 0;
  return Number.isNaN(value) ? "no value" : String(+value.toPrecision(Math.min(Math.max(digits, 6), 15)));
}

// Between nodes, it also gives the nearest node's value in the same cell.
function hoverTexts(shape, x, values, range) {
  const words = values.map((value) => inDigits(value, range));
  if (!shape.cells) {
    const place = (k) => x.map((own, a) => +(own[k] + shape.origin[a]).toPrecision(9)).join(", ");
    return words.map((word, k) => `<b>${word}</b><br>(${place(k)})`);
  }
  const cells = unpacked(shape.cells, shape), nodes = array(shape.nodes), atNode = array(shape.atNode);
  const ofNode = new Map(), key = (k) => `${array(shape.cell)[k]} ${nodes[k]}`;
  atNode.forEach((isAt, k) => isAt && !Number.isNaN(values[k]) && ofNode.set(key(k), words[k]));
  return words.map((word, k) => {
    const node = `${shape.nodeWord} ${nodes[k]}`, there = atNode[k] || ofNode.get(key(k));
    const rows = [`<b>${word}</b>`];
    if (nodes[k] >= 0) rows.push(atNode[k] ? node : `near ${node}${there ? `, which has ${there}` : ""}`);
    if (cells[k] >= 0) rows.push(`${shape.cellWord} ${cells[k]}`);
    return rows.join("<br>");
  });
}

// One line through the ends of all the segments, broken after each.
function broken(values, segments, gap = null) {
  const points = [];
  for (let k = 0; k < segments.length; k += 2) {
    points.push(values[segments[k]], values[segments[k + 1]], gap);
  }
  return points;
}

function lines(x, segments, line) {
  const [a, b, c] = x.map((own) => broken(own, segments));
  return { type: "scatter3d", mode: "lines", x: a, y: b, z: c, line, hoverinfo: "skip" };
}

function surfaces(x, corners, values, look) {
  const groups = [[[], [], []], [[], [], []]];
  for (let t = 0; t < corners.length; t += 3) {
    const lacking = [0, 1, 2].some((k) => Number.isNaN(values[corners[t + k]]));
    groups[+lacking].forEach((own, k) => own.push(corners[t + k]));
  }
  const paints = [{ intensity: look.intensity, coloraxis: "coloraxis" }, { color: "#d9d9d9" }];
  return groups.flatMap(([i, j, k], lacking) => i.length ? [{
    type: "mesh3d", x: x[0], y: x[1], z: x[2], i, j, k, lighting: UNLIT,
    text: look.text, hoverinfo: "text", ...paints[lacking],
  }] : []);
}

function triad(extents, size) {
  const start = extents.map((extent) => -extent / 2 - 0.05 * size);
  const [x, y, z] = start.map((c, a) => [0, 1, 2].flatMap((b) => [c, c + 0.1 * size * (a === b), null]));
  const text = ["x", "y", "z"].flatMap((name) => ["", name, ""]);
  return { type: "scatter3d", mode: "lines+text", x, y, z, text, line: { color: "#777" }, hoverinfo: "skip" };
}

function inSpace(shape, view, x, values, text) {
  const [low, high] = view.range ?? [0, 1];
  // The graphics card has single precision, which could not hold a small change in a large value.
  const level = high - low < 1e-3 * Math.abs(low) ? low : 0;
  const intensity = values.map((value) => (Number.isNaN(value) ? low : value) - level);
  const traces = surfaces(x, array(shape.triangles), values, { intensity, text });
  const beams = array(shape.beams);
  if (beams.length) {
    const color = broken(intensity, beams, low - level);
    const line = view.range ? { color, coloraxis: "coloraxis", width: 9 } : { color: INK, width: 4 };
    traces.push({ ...lines(x, beams, line), text: broken(text, beams), hoverinfo: "text" });
  } else if (!traces.length) {
    const color = intensity.map((own, k) => (Number.isNaN(values[k]) ? null : own));
    const marker = view.range ? { color, coloraxis: "coloraxis", size: 3 } : { color: INK, size: 3 };
    traces.push({ type: "scatter3d", mode: "markers", x: x[0], y: x[1], z: x[2], marker, text, hoverinfo: "text" });
  }
  traces.push(lines(x, array(shape.outline), { color: INK, width: 3 }));
  if (edges.checked) traces.push(lines(x, array(shape.edges), { color: INK, width: 1.5 }));
  const extents = x.map((own) => 2 * own.reduce((most, c) => Math.max(most, c), 0));
  const size = Math.hypot(...extents) || 1;
  traces.push(triad(extents, size));
  const axis = { visible: false, range: [-0.7 * size, 0.7 * size], showspikes: false };
  const vector = ([a, b, c], length = 1) => ({ x: length * a, y: length * b, z: length * c });
  const scene = {
    xaxis: axis, yaxis: { ...axis }, zaxis: { ...axis },
    aspectmode: "manual", aspectratio: vector([2.7, 2.7, 2.7]),
    camera: { eye: vector(shape.frame[2], 4), up: vector(shape.frame[1]), projection: { type: "orthographic" } },
    dragmode: "orbit",
    annotations: view.marks.map((mark) => ({
      ...vector(mark.x), text: mark.text, ax: 0, ay: mark.word === "max" ? -50 : 50,
      arrowhead: 2, arrowcolor: INK, bgcolor: "rgba(255,255,255,0.85)", bordercolor: INK,
    })),
  };
  const colorbar = { tickvals: view.ticks[0].map((tick) => tick - level), ticktext: view.ticks[1], len: 0.8 };
  const coloraxis = { colorscale: content.colours, cmin: low - level, cmax: high - level, colorbar };
  return [traces, { scene, coloraxis, margin: { l: 0, r: 0, t: 0, b: 0 } }];
}

function asGraph(shape, view, x, values, text) {
  const a = shape.graphAxis, beams = array(shape.beams);
  const columns = [x[a].map((c) => c + shape.origin[a]), values, text];
  const [along, y, texts] = beams.length ? columns.map((own) => broken(own, beams)) : columns;
  const margin = 0.05 * (view.range[1] - view.range[0]);
  const layout = {
    xaxis: { title: { text: "xyz"[a] } },
    yaxis: {
      range: [view.range[0] - margin, view.range[1] + margin],
      tickvals: view.ticks[0], ticktext: view.ticks[1], automargin: true,
    },
    annotations: view.marks.map((mark) => ({ x: mark.x[a] + shape.origin[a], y: mark.value, text: mark.text })),
  };
  return [[{ mode: beams.length ? "lines" : "markers", x: along, y, text: texts, hoverinfo: "text" }], layout];
}

function draw() {
  const chosen = content.fields[field.selectedIndex];
  offer(quantity, chosen.quantities.map((own) => own.name), 0);
  offer(layer, chosen.layers.map((own) => own.title), chosen.layers.length - 1);
  const shape = content.shapes[chosen.layers[layer.selectedIndex].shape];
  const view = chosen.quantities[quantity.selectedIndex].views[layer.selectedIndex];
  const x = shape.x.map((own) => unpacked(own, shape)), values = unpacked(view.values, shape);
  const isGraph = shape.graphAxis !== null && view.range;
  const [traces, layout] = (isGraph ? asGraph : inSpace)(shape, view, x, values, hoverTexts(shape, x, values, view.range));
  edges.parentElement.hidden = !array(shape.edges).length;
  document.getElementById("words").textContent = view.words;
  // The revision keeps the camera where the reader has put it.
  const shared = { showlegend: false, uirevision: isGraph ? view.words : "space", hoverlabel: { bgcolor: "white" } };
  Plotly.react(picture, traces, { ...layout, ...shared }, config);
}

const field = chooser("field", "Field", draw);
const quantity = chooser("component", "Component", draw);
const layer = chooser("layer", "Show", draw);
const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: content.edges });
const edges = control("edges", "Mesh edges", box, draw);
offer(field, content.fields.map((own) => own.name), 0);
draw();
