const field = chooser("field", "Field", draw);

// Plotly reads a name as markup.
const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function draw() {
  const { lines } = content.fields[field.selectedIndex];
  const traces = lines.map(([name, x, y]) => ({ mode: "lines", name: asText(name), x, y }));
  const layout = {
    xaxis: { title: { text: "distance along the path" }, exponentformat: "e" },
    yaxis: { exponentformat: "e", automargin: true },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    margin: { t: 30 },
  };
  Plotly.react(picture, traces, layout, config);
}

offer(field, content.fields.map((own) => own.name), 0);
draw();
