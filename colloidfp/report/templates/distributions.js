// Each rank's distribution at one rate, against the reference's.
"use strict";
plots.unpacked("distributions").then((data) => {
  const [rate, rank, tail, plot] = ["rate", "rank", "tail", "plot"].map((id) => plots.byId(`distributions-${id}`));

  function traces(curve) {
    const x = Array.from(curve.logTime, (power) => 10 ** power);
    const y = (shares) => Array.from(shares, (share) => (tail.checked ? 1 - share : share));
    const [color, name] = [data.colours[curve.rank], `rank ${data.ranks[curve.rank]}`];
    const shared = { x, mode: "lines", name, legendgroup: name };
    const hover = (what) => `${name}, ${what}: %{y:.3f} at %{x:.3r} s<extra></extra>`;
    return [
      { ...shared, y: y(curve.measured), line: { color, width: 2, shape: "hv" }, hovertemplate: hover("measured") },
      { ...shared, y: y(curve.reference), line: { color, width: 1.5, dash: "dot" }, hovertemplate: hover("reference"), showlegend: false },
    ];
  }

  function draw() {
    const curves = data.rates[rate.selectedIndex].curves;
    const shown = curves.filter((curve) => [0, curve.rank + 1].includes(rank.selectedIndex));
    const scales = tail.checked
      ? [{ type: "linear", rangemode: "tozero" }, { type: "log", range: [-2.5, 0.05], dtick: 1 }]
      : [{ type: "log", dtick: 1, minor: { ticks: "outside" } }, { type: "linear", range: [0, 1.02] }];
    plots.draw(plot, shown.flatMap(traces), {
      xaxis: plots.axis("search time (s)", scales[0]),
      yaxis: plots.axis(`share of runs in which it ${tail.checked ? "is yet to arrive" : "has arrived"}`, scales[1]),
      showlegend: shown.length <= 12,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    });
  }

  for (const control of [rate, rank, tail]) control.onchange = draw;
  draw();
});
