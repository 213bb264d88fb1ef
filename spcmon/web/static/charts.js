// Draws the figures that the page carries as JSON, and follows clicks and drags in them.
"use strict";

// No mode bar: one of its buttons would upload the chart to plotly's cloud.
const CHART_OPTIONS = { displayModeBar: false, showSendToCloud: false, responsive: true, showTips: false };

function drawCharts() {
  for (const source of document.querySelectorAll("script[data-chart]")) {
    const chart = document.getElementById(source.dataset.chart);
    const { data, layout, meta } = JSON.parse(source.textContent);
    const isNew = !chart.meta;
    chart.meta = meta;
    // A finger that drags across a chart means to scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    Plotly.react(chart, data, layout, CHART_OPTIONS);
    if (isNew && meta.period) followPointer(chart);
  }
}

// Figures hold spcmon's own paths. Behind a proxy those may lie under a prefix.
function go(path) {
  location.assign(document.querySelector("main").dataset.prefix + path);
}

// An axis shows the page's zone, which is `offset` milliseconds ahead. Plotly leaves out a time of midnight.
function inUtc(shown, offset) {
  if (!offset) return shown;
  const [day, time = "00:00"] = shown.split(" ");
  return new Date(Date.parse(`${day}T${time}Z`) - offset).toISOString();
}

function followPointer(chart) {
  const target = ({ points: [point] }) => point.customdata ?? chart.meta.columns?.[point.pointIndex[1]];
  chart.on("plotly_hover", (event) => chart.classList.toggle("leads-on", Boolean(target(event))));
  chart.on("plotly_unhover", () => chart.classList.remove("leads-on"));
  chart.on("plotly_click", (event) => target(event) && go(target(event)));
  // A narrower period is fetched, not magnified, since it has detail that thinning left out.
  chart.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.includes(undefined)) return;
    const numbered = (end) => `no. ${Math.max(Math.round(end), 0)}`;
    const [from, to] = ends.map(chart.meta.numbered ? numbered : (end) => inUtc(end, chart.meta.offset));
    const asked = new URLSearchParams(chart.meta.query ?? location.search);
    asked.delete("last");
    asked.delete("zone");
    asked.set("from", from);
    asked.set("to", to);
    go(`/monitor?${asked}#history`);
  });
}

drawCharts();
document.addEventListener("refreshed", drawCharts);
