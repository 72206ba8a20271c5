const content = JSON.parse(document.getElementById("content").textContent);
const picture = document.getElementById("picture");
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"] };

function control(id, caption, element, changed) {
  const label = document.createElement("label");
  label.append(caption + " ", element);
  element.id = id;
  element.addEventListener("change", changed);
  document.getElementById("controls").append(label);
  return element;
}

function chooser(id, caption, changed) {
  return control(id, caption, document.createElement("select"), changed);
}

// Keeps the choice if it is still offered. Names go in as text, never as markup.
function offer(select, names, usual) {
  const before = names.indexOf(select.selectedOptions[0]?.textContent);
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.selectedIndex = before < 0 ? usual : before;
  select.parentElement.hidden = names.length === 1 && !names[0];
}
