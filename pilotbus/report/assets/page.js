"use strict";

const template = { layout: JSON.parse(document.getElementById("layout").textContent) };
const arrays = JSON.parse(document.getElementById("arrays").textContent);
const withArrays = (key, value) => (value?.$array === undefined ? value : { ...arrays[value.$array] });
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const chosen = figure.querySelector("select")?.selectedIndex ?? 0;
  const { data, layout } = JSON.parse(figure.querySelectorAll("script")[chosen].textContent, withArrays);
  // A constant revision keeps the reader's zoom when another chart is chosen.
  await Plotly.react(plot, data, { template, uirevision: "kept", ...layout }, config);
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
  // A chart that was drawn while folded away had no width to fit.
  figure.closest("details")?.addEventListener("toggle", (event) => {
    if (event.target.open) Plotly.Plots.resize(figure.querySelector(".plot"));
  });
  queue(figure);
}
