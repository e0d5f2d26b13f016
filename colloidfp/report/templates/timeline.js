// The timeline's view and controls. Resolves to what the viewer of arrivals needs of it.
"use strict";
const timeline = plots.unpacked("timeline").then(async (data) => {
  const part = (id) => plots.byId(`timeline-${id}`);
  const plot = part("plot");
  const marked = data.recordings.map(() => []);
  let [index, view, marking] = [0, data.recordings[0].span, false];
  const recordingAt = (place) => lanes.prepared(data.recordings[place], data.ownRuns);

  function layout(recording) {
    const { diffusion, drift } = recording;
    const highest = Math.max(0, ...diffusion.value.map((value, place) => value + diffusion.error[place]));
    const farthest = Math.max(0.1, ...(drift?.shifts ?? []).flatMap((shifts) => [...shifts].map(Math.abs)));
    const absent = (yref) => ({ text: "too little data to measure", xref: "paper", x: 0.5, yref: `${yref} domain`, y: 0.5, showarrow: false, font: { color: "#7d8794" } });
    const mark = ([x0, x1]) => ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: "#d1495b30", line: { width: 0 } });
    return {
      margin: { l: 72, r: 10, t: 8, b: 42 },
      dragmode: marking ? "select" : "zoom", selectdirection: "h", selections: [],
      xaxis: plots.axis("time on the recording's clock (s)", { range: [...view], fixedrange: false, anchor: "y4" }),
      yaxis: plots.axis(data.axis, { domain: [0.56, 1] }),
      yaxis5: { ...lanes.SHADING_AXIS },
      yaxis2: plots.axis("", { domain: [0.35, 0.54], range: [-0.5, 4.5], tickvals: [0, 1, 2, 3, 4], ticktext: lanes.NAMES, ticks: "" }),
      yaxis3: plots.axis("D (µm²/s)", { domain: [0.18, 0.32], range: [0, 1.15 * highest || 1], nticks: 4, showticklabels: highest > 0 }),
      yaxis4: plots.axis("drift (µm)", { domain: [0, 0.14], range: [-1.15 * farthest, 1.15 * farthest], nticks: 4, showticklabels: !!drift }),
      shapes: [plots.level(data.line), ...marked[index].map(mark)],
      annotations: [...(highest ? [] : [absent("y3")]), ...(drift ? [] : [absent("y4")])],
    };
  }

  function note(recording, size) {
    const sampled = recording.every > 1 ? `The paths show one frame in ${recording.every}, so a brief crossing may not show.` : "";
    return [
      size > 1 ? `The paths are averaged over ${plots.number(size * recording.every * recording.frame)} s: zoom in for more.` : sampled,
      "Dots on the dashed line are arrivals, and diamonds doubtful ones: click one to see it.",
      data.ownRuns ? "Each particle has runs of its own, and the first one's are drawn." : "",
      "A grey run was cut short.",
      recording.drift ? `The traps' drift is solid along x and dotted along y, and was ${recording.drift.removed ? "" : "not "}subtracted.` : "",
      recording.until === null ? "" : `To keep this page small, transports and runs are drawn only up to ${plots.number(recording.until, 0)} s.`,
    ].join(" ");
  }

  function draw() {
    const recording = recordingAt(index);
    const { traces, size } = lanes.paths(recording, view);
    [part("from").value, part("to").value] = view.map((time) => +time.toFixed(2));
    part("note").textContent = note(recording, size);
    const all = [...traces, ...lanes.arrivals(recording, view, data.line), ...lanes.stretches(recording, view), ...lanes.conditions(recording)];
    return plots.draw(plot, all, layout(recording));
  }

  // Show a stretch, moved and cut to lie within the recording.
  function zoom(from, to) {
    const { span, frame } = data.recordings[index];
    if (from < to) {
      const width = Math.min(Math.max(to - from, 4 * frame), span[1] - span[0]);
      const start = Math.min(Math.max(from, span[0]), span[1] - width);
      view = [start, start + width];
    }
    return draw();
  }

  function show(place, stretch = data.recordings[place].span) {
    part("recording").selectedIndex = index = place;
    const { particles, paths } = data.recordings[place];
    const keys = paths.map((_, particle) => plots.element("span", `particle ${particles[particle]}`));
    keys.forEach((key, particle) => key.style.setProperty("--colour", plots.colour(particle)));
    part("key").replaceChildren(...keys, particles.length > paths.length ? `of ${particles.length}` : "");
    return zoom(...stretch);
  }

  function mark(stretches) {
    marked[index] = marks.united([...marked[index], ...stretches.flatMap((each) => marks.clipped(data.recordings[index], each))]);
    const advice = data.recordings.flatMap((recording, place) => (marked[place].length ? marks.advice(recording, marked[place]) : []));
    part("lines").replaceChildren(...advice);
    part("marks").replaceChildren(...marked.flatMap((own, place) => own.map((stretch) => remover(place, stretch))));
    part("marked").hidden = !advice.length;
    draw();
  }

  function remover(place, stretch) {
    const where = data.recordings.length > 1 ? ` of ${data.recordings[place].name}` : "";
    const button = plots.element("button", `Remove ${stretch.map((time) => plots.number(time)).join(" to ")} s${where}`);
    button.onclick = () => {
      marked[place] = marked[place].filter((each) => `${each}` !== `${stretch}`);
      mark([]);
    };
    return button;
  }

  // A typed end stays where it was typed. The other end gives way only if it would lie on the wrong side.
  function typed(end, time) {
    const [{ span }, width] = [data.recordings[index], view[1] - view[0]];
    const [from, to] = end === "from" ? [time, time < view[1] ? view[1] : time + width] : [time > view[0] ? view[0] : time - width, time];
    zoom(Math.max(from, span[0]), Math.min(to, span[1]));
  }

  function setMarking(wanted) {
    marking = wanted;
    part("mark").setAttribute("aria-pressed", marking);
    part("zoom").setAttribute("aria-pressed", !marking);
    draw();
  }

  const move = (before, after) => () => zoom(view[0] + before * (view[1] - view[0]), view[1] + after * (view[1] - view[0]));
  const actions = {
    earlier: move(-0.8, -0.8), later: move(0.8, 0.8), in: move(1 / 3, -1 / 3), out: move(-1, 1),
    whole: () => show(index), zoom: () => setMarking(false), mark: () => setMarking(true), "mark-view": () => mark([view]),
    clear: () => (marked.fill([]), mark([])),
  };
  for (const [id, action] of Object.entries(actions)) part(id).onclick = action;
  part("recording").onchange = () => show(part("recording").selectedIndex);
  for (const end of ["from", "to"]) part(end).onchange = () => typed(end, part(end).valueAsNumber);

  await show(data.first);
  plot.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis.range")) && zoom(...plot.layout.xaxis.range));
  plot.on("plotly_selected", (selected) => selected?.range && setTimeout(mark, 0, [[...selected.range.x].sort((a, b) => a - b)]));
  plot.on("plotly_doubleclick", actions.whole);
  const onArrival = (listener) => plot.on("plotly_click", ({ points: [{ customdata }] }) => customdata === undefined || listener(index, customdata));
  return { data, recordingAt, show, onArrival };
});
