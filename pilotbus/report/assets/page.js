"use strict";

const template = { layout: JSON.parse(document.getElementById("layout").textContent) };
const arrays = JSON.parse(document.getElementById("arrays").textContent);
const withArrays = (key, value) => (value?.$array === undefined ? value : unpacked(arrays[value.$array]));
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function unpacked({ dtype, bdata }) {
  const bytes = Uint8Array.from(atob(bdata), (character) => character.charCodeAt(0));
  return new (dtype === "f4" ? Float32Array : Float64Array)(bytes.buffer);
}

// Plotly fits a y axis to all of a trace, in view or not, so what lies outside the span is cut off.
function fit(data, layout, start, end) {
  for (const trace of data) {
    const first = Math.max(0, trace.x.findIndex((x) => x >= start));
    const last = trace.x.findIndex((x) => x >= end);
    for (const key of ["x", "y"]) trace[key] = trace[key].slice(first, last < 0 ? undefined : last);
  }
  for (const key in layout) if (key.startsWith("xaxis")) layout[key].range = [start, end];
}

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const chosen = figure.querySelector("select")?.selectedIndex ?? 0;
  const span = figure.querySelector(".controls [aria-pressed=true]");
  const { data, layout } = JSON.parse(figure.querySelectorAll("script")[chosen].textContent, withArrays);
  if (span) fit(data, layout, Number(span.dataset.start), Number(span.dataset.end));
  // While the revision stays, so does the reader's zoom when another chart is chosen.
  await Plotly.react(plot, data, { template, uirevision: span?.textContent ?? "kept", ...layout }, config);
  plot.dataset.drawn = chosen;
}

// Charts are drawn in turn, so the top of a large page can be read early. `window.drawing` settles after the last.
window.drawing = Promise.resolve();
function queue(figure) {
  const pause = () => new Promise((done) => setTimeout(done));
  window.drawing = window.drawing.then(pause).then(() => draw(figure)).catch(reportError);
}

for (const figure of document.querySelectorAll("figure")) {
  figure.querySelector("select")?.addEventListener("change", () => queue(figure));
  const buttons = figure.querySelectorAll(".controls button");
  for (const button of buttons) {
    button.addEventListener("click", () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      queue(figure);
    });
  }
  // A chart that was drawn while folded away had no width to fit.
  figure.closest("details")?.addEventListener("toggle", (event) => {
    if (event.target.open) Plotly.Plots.resize(figure.querySelector(".plot"));
  });
  queue(figure);
}
