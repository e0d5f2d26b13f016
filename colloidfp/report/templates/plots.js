// What the interactive parts share. A user's text goes only into textContent, and never to Plotly, which reads HTML.
"use strict";
const plots = (() => {
  const byId = (id) => document.getElementById(id);

  // The inverse of packing.series.
  function revived(value) {
    if (typeof value !== "object" || value === null || typeof value[0] === "number") return value;
    if (!value.differences) {
      for (const key of Object.keys(value)) value[key] = revived(value[key]);
      return value;
    }
    let total = 0;
    return Float64Array.from(value.differences, (step) => (step === null ? NaN : (total += step) * value.step));
  }

  // The inverse of packing.packed, for the viewer with this id.
  async function unpacked(id) {
    const text = atob(byId(id).dataset.packed);
    const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return revived(await new Response(stream).json());
  }

  // The index of the first of these increasing values that is not below a value.
  function search(values, value) {
    let [low, high] = [0, values.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (values[middle] < value) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  function interpolated(times, values, time) {
    const after = Math.min(Math.max(search(times, time), 1), times.length - 1);
    const share = (time - times[after - 1]) / (times[after] - times[after - 1] || 1);
    return values[after - 1] + share * (values[after] - values[after - 1]);
  }

  function element(tag, text = "", className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  // A line of text with a button that copies it.
  function pasteable(text) {
    const [row, code, button] = [element("div", "", "paste"), element("code", text), element("button", "Copy")];
    button.onclick = async () => {
      getSelection().selectAllChildren(code);
      const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
      button.textContent = copied ? "Copied" : "Selected";
    };
    row.append(code, button);
    return row;
  }

  const axis = (title, more = {}) => ({
    title: { text: title, standoff: 6 }, showline: true, linecolor: "#98a2ae", ticks: "outside", gridcolor: "#eef1f4",
    zeroline: false, fixedrange: true, exponentformat: "none", separatethousands: true, ...more,
  });

  const level = (y, yref = "y") => ({
    type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: { color: "#1c2430", width: 1, dash: "dash" },
  });

  function draw(plot, traces, layout) {
    const shared = {
      margin: { l: 64, r: 10, t: 8, b: 42 }, showlegend: false, hovermode: "closest", dragmode: false,
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    };
    const config = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
    return Plotly.react(plot, traces, { ...shared, ...layout }, config).then(() => scalable(plot));
  }

  // Plotly draws at a fixed size. With a viewBox its layers shrink together to the width of a printed page.
  function scalable(plot) {
    const fit = () => {
      for (const layer of plot.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${layer.getAttribute("width")} ${layer.getAttribute("height")}`);
    };
    if (!plot.dataset.scalable) plot.on("plotly_afterplot", fit);
    plot.dataset.scalable = "yes";
    fit();
  }

  // For paper, lay each plot out at about the page's width, so that its letters keep their size.
  const PAPER_PX = 680;
  for (const [event, width] of [["beforeprint", PAPER_PX], ["afterprint", null]]) {
    addEventListener(event, () => {
      for (const plot of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(plot, { width, height: width && plot.clientHeight, autosize: !width });
    });
  }

  const COLOURS = [
    "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b",
    "#e377c2", "#7f7f7f", "#bcbd22", "#17becf", "#393b79", "#637939",
  ];
  const colour = (particle) => COLOURS[particle % COLOURS.length];
  const number = (value, decimals = 1) => value.toLocaleString("en", { maximumFractionDigits: decimals });
  return { byId, unpacked, search, interpolated, element, pasteable, axis, level, draw, colour, number };
})();
