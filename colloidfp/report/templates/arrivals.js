// One arrival at a time: from the sample, frame by frame, or any other from what the timeline holds.
"use strict";
Promise.all([plots.unpacked("arrivals"), timeline]).then(([sample, { data, recordingAt, show, onArrival }]) => {
  const part = (id) => plots.byId(`arrival-${id}`);
  const buttons = [...part("list").querySelectorAll("button")];
  const BEFORE_S = 10, AFTER_S = 3, PREVIEW_S = 3;

  function fromTimeline(place, cell) {
    const { runs, particles, time, paths, every, frame } = recordingAt(place);
    const [moment, particle, reach] = [runs.moment[cell], cell % particles.length, Math.max(1, every * frame)];
    const frames = [moment - BEFORE_S * reach, moment + AFTER_S * reach].map((edge) => plots.search(time, edge));
    const drawn = [...paths.keys()].sort((a, b) => (b === particle) - (a === particle));
    return {
      place: [place, Math.floor(cell / particles.length), particle], moment, search: runs.search[cell], rank: runs.rank[cell],
      doubts: runs.doubts[cell], drawn, time: time.slice(...frames), paths: drawn.map((each) => paths[each].slice(...frames)), every,
    };
  }

  function drawPath(arrival, recording) {
    const [particle, view] = [arrival.place[2], [arrival.time[0], arrival.time.at(-1)]];
    const traces = arrival.paths.map((y, place) => {
      const look = arrival.drawn[place] === particle
        ? { mode: "lines+markers", line: { color: plots.colour(particle), width: 1.5 }, marker: { size: 4 }, hovertemplate: "%{y:.2f} µm at %{x:,.2f} s<extra></extra>" }
        : { mode: "lines", line: { color: "#c9ced6", width: 1 }, hoverinfo: "skip" };
      return { x: arrival.time, y, ...look };
    });
    const ring = { x: [arrival.moment], y: [data.line], mode: "markers", marker: { symbol: "circle-open", size: 13, color: "#1c2430" }, hoverinfo: "skip" };
    plots.draw(part("plot"), [...traces.reverse(), ring, ...lanes.shading(recording, view, particle)], {
      xaxis: plots.axis("time on the recording's clock (s)", { range: view }),
      yaxis: plots.axis(data.axis),
      yaxis5: { ...lanes.SHADING_AXIS },
      shapes: [plots.level(data.line)],
    });
  }

  // The origin is given, since an excerpt may never show the particles in their traps.
  function command({ moment }, recording) {
    const { preview, shift } = marks.entryAt(recording, moment);
    if (!preview) return [];
    const { origin, drift } = recording;
    const moved = (axis) => (drift?.removed ? plots.interpolated(drift.time, drift.shifts[axis], moment) : 0);
    const reach = Math.max(PREVIEW_S, 5 * recording.frame);
    const values = [Math.max(moment - shift - reach, 0), 2 * reach, ...origin.px.map((px, axis) => px + origin.scale[axis] * moved(axis))];
    const text = preview.map((words, place) => words + (place < values.length ? +values[place].toFixed(2) : "")).join("");
    return [plots.element("p", "For a clip of the whole frames:", "note"), plots.pasteable(text)];
  }

  function choose(arrival) {
    const [place, run, particle] = arrival.place;
    const [recording, key] = [recordingAt(place), arrival.place.join("-")];
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", sample[index] === arrival));
    part("heading").textContent = `Run ${recording.firstRun + run}, rank ${arrival.rank}: particle ${recording.particles[particle]} in ${recording.name}`;
    part("facts").textContent = `It arrived at ${plots.number(arrival.moment, 2)} s, after ${plots.number(arrival.search, 2)} s of search.`;
    part("doubts").textContent = `Doubtful: ${data.reasons.filter((_, bit) => arrival.doubts & (1 << bit)).join("; ")}.`;
    part("doubts").hidden = !arrival.doubts;
    for (const stills of document.querySelectorAll(".stills")) stills.hidden = stills.id !== `stills-${key}`;
    part("note").textContent = [
      "The other particles are grey, and transport is shaded.",
      arrival.every > 1 ? `This arrival is not in the sample, so its path shows one frame in ${arrival.every}.` : "",
      plots.byId(`stills-${key}`) ? "In the frames the line is red, this particle's detection yellow, and the others blue." : "",
    ].join(" ");
    part("command").replaceChildren(...command(arrival, recording));
    part("locate").onclick = () => {
      show(place, [arrival.moment - 3 * BEFORE_S, arrival.moment + 3 * BEFORE_S]);
      plots.byId("timeline").closest("section").scrollIntoView();
    };
    part("plot").dataset.arrival = key;
    drawPath(arrival, recording);
  }

  buttons.forEach((button, index) => (button.onclick = () => choose(sample[index])));
  onArrival((place, cell) => {
    const other = fromTimeline(place, cell);
    choose(sample.find((each) => `${each.place}` === `${other.place}`) ?? other);
    plots.byId("arrivals").closest("section").scrollIntoView();
  });
  choose(sample[0]);
});
