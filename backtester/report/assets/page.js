const figures = JSON.parse(document.getElementById("figures").textContent);
const charts = [...document.querySelectorAll(".chart")];
const options = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function draw(chart) {
  if (chart.data) return;
  const { data, layout } = figures[chart.dataset.figure];
  Plotly.newPlot(chart, data, layout, options);
}

// One chart per task, top first, so the page answers while the rest are drawn.
function drawFrom(index) {
  if (index === charts.length) {
    document.body.dataset.drawn = "true";
    return;
  }
  draw(charts[index]);
  setTimeout(drawFrom, 0, index + 1);
}
drawFrom(0);

// The widths are those of the print rules in the style sheet.
addEventListener("beforeprint", () => {
  for (const chart of charts) {
    draw(chart);
    Plotly.relayout(chart, { width: chart.parentElement.matches(".wide, :only-child") ? 1040 : 506 });
  }
});
addEventListener("afterprint", () => charts.forEach((chart) => Plotly.relayout(chart, { width: null, autosize: true })));
