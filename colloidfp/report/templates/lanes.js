// The traces of a timeline between two times. Only what is in view is drawn, and no finer than the screen shows.
"use strict";
const lanes = (() => {
  const NAMES = ["left out", "doubts", "gaps", "runs", "transports"];
  const POINTS = 1000; // of a path or of arrivals: about one to a pixel
  const SHADED = 80; // transports; more would hide the paths
  const ALL = -1;
  const SHADING_AXIS = { overlaying: "y", range: [0, 1], visible: false, fixedrange: true };

  // Add what the page's data leave to be worked out: stretches as lists of starts and ends, and arrivals in order.
  function prepared(recording, ownRuns) {
    if (recording.arrivals) return recording;
    const { transports, runs } = recording;
    const count = recording.particles.length;
    const carried = new Map();
    transports.from.forEach((from, index) => {
      const particle = transports.particle[index];
      if (!carried.has(particle)) carried.set(particle, { from: [], to: [] });
      carried.get(particle).from.push(from);
      carried.get(particle).to.push(from + transports.length[index] / 100);
    });
    const bars = [0, 1, 2].map(() => ({ from: [], to: [] })); // whole runs in two shades, and those cut short
    for (let first = 0; first < runs.rank.length; first += count) {
      const own = (values) => values.slice(first, first + (ownRuns ? 1 : count));
      const bar = bars[own(runs.rank).includes(0) ? 2 : (first / count) % 2];
      bar.from.push(Math.min(...own(runs.start)));
      bar.to.push(Math.max(...own(runs.moment)));
    }
    const arrivals = [...runs.rank.keys()].filter((cell) => runs.rank[cell]).sort((a, b) => runs.moment[a] - runs.moment[b]);
    return Object.assign(recording, { carried, bars, arrivals, arrivalTimes: arrivals.map((cell) => runs.moment[cell]) });
  }

  const within = (stretches, [from, to]) => [plots.search(stretches.to, from), plots.search(stretches.from, to)];

  // Stretches as filled boxes between two heights. Those less than a pixel apart become one.
  function boxes(stretches, view, [low, high], color, yaxis = "y2", width = 1) {
    const [x, y, pixel] = [[], [], (view[1] - view[0]) / POINTS];
    for (let [index, end] = within(stretches, view); index < end; index++) {
      const from = Math.max(stretches.from[index], view[0]);
      while (index + 1 < end && stretches.from[index + 1] - stretches.to[index] < pixel) index++;
      const to = Math.min(stretches.to[index], view[1]);
      x.push(from, from, to, to, from, null);
      y.push(low, high, high, low, low, null);
    }
    return { x, y, yaxis, mode: "lines", fill: "toself", fillcolor: color, line: { color, width }, hoverinfo: "skip" };
  }

  // The paths, each point the mean of `size` samples. A line breaks where frames are absent.
  function paths(recording, view) {
    const { time } = recording;
    const [first, end] = [Math.max(plots.search(time, view[0]) - 1, 0), Math.min(plots.search(time, view[1]) + 1, time.length)];
    const size = end - first > 3 * POINTS ? Math.ceil((2 * (end - first)) / POINTS) : 1;
    const longest = 2.5 * size * recording.every * recording.frame;
    const traces = recording.paths.map((path, particle) => {
      const [x, y] = [[], []];
      for (let start = first; start < end; start += size) {
        const seen = path.subarray(start, Math.min(start + size, end)).filter((value) => !Number.isNaN(value));
        const middle = time[Math.min(start + (size >> 1), end - 1)];
        if (middle - x.at(-1) > longest) x.push(middle), y.push(null);
        x.push(middle);
        y.push(seen.length ? seen.reduce((sum, value) => sum + value) / seen.length : null);
      }
      return { x, y, mode: "lines", line: { color: plots.colour(particle), width: 1 }, hoverinfo: "skip" };
    });
    return { traces, size };
  }

  // Arrivals as dots on the line. Of too many, the doubtful ones and an even share of the others.
  function arrivals(recording, view, line) {
    const { runs } = recording;
    const count = recording.particles.length;
    const inView = recording.arrivals.slice(...view.map((time) => plots.search(recording.arrivalTimes, time)));
    const thinned = (cells) => cells.filter((_, index) => index % Math.ceil(cells.length / POINTS) === 0);
    return [false, true].map((doubtful) => {
      const cells = thinned(inView.filter((cell) => runs.doubts[cell] > 0 === doubtful));
      const marker = doubtful
        ? { symbol: "diamond", size: 10, color: "#ffb000", line: { color: "#1c2430", width: 1 } }
        : { size: inView.length > 150 ? 5 : 9, color: cells.map((cell) => plots.colour(cell % count)), line: { color: "#fff", width: 0.5 } };
      return {
        x: cells.map((cell) => runs.moment[cell]), y: cells.map(() => line), customdata: cells, mode: "markers", marker,
        text: cells.map((cell) => `run ${recording.firstRun + Math.floor(cell / count)}, rank ${runs.rank[cell]}`),
        hovertemplate: `%{text}, at %{x:,.1f} s${doubtful ? ", doubtful" : ""}<extra></extra>`,
        unselected: { marker: { opacity: 1 } },
      };
    });
  }

  const shade = (particle) => (particle === ALL ? "#7d8794" : plots.colour(particle));

  // The transports as shading behind the paths, if they are few: those of one particle, or else all.
  function shading(recording, view, wanted) {
    const carried = [...recording.carried].filter(([particle]) => wanted === undefined || [ALL, wanted].includes(particle));
    const inView = carried.reduce((sum, [, own]) => sum + within(own, view).reduce((first, end) => end - first), 0);
    return inView > SHADED ? [] : carried.map(([particle, own]) => boxes(own, view, [0, 1], `${shade(particle)}30`, "y5", 0));
  }

  function stretches(recording, view) {
    const lane = (name, from = 0, to = 1) => [from, to].map((share) => NAMES.indexOf(name) - 0.35 + 0.7 * share);
    const [count, carried] = [recording.particles.length, [...recording.carried]];
    return [
      ...shading(recording, view),
      ...carried.map(([particle, own]) => {
        const heights = particle === ALL ? lane("transports") : lane("transports", particle / count, (particle + 1) / count);
        return boxes(own, view, heights, shade(particle), "y2", 0.6);
      }),
      ...recording.bars.map((bar, index) => boxes(bar, view, lane("runs"), ["#1f6fb2", "#7fb0da", "#c9ced6"][index], "y2", 0.3)),
      boxes(recording.gaps, view, lane("gaps"), "#d1495b", "y2", 1.5),
      boxes(recording.doubts, view, lane("doubts"), "#e09f3e", "y2", 1.5),
      boxes(recording.excluded, view, lane("left out"), "#1c2430"),
    ];
  }

  function conditions({ diffusion, drift }) {
    const measured = {
      x: diffusion.time, y: diffusion.value, yaxis: "y3", mode: "lines+markers", line: { color: "#1f6fb2", width: 1 },
      marker: { size: 4 }, error_y: { array: diffusion.error, thickness: 0.7, width: 0, color: "#7fb0da" },
      hovertemplate: "D = %{y:.3r} µm²/s near %{x:,.0f} s<extra></extra>", unselected: { marker: { opacity: 1 } },
    };
    const shifts = ["x", "y"].map((name, index) => ({
      x: drift?.time ?? [], y: drift?.shifts[index] ?? [], yaxis: "y4", mode: "lines",
      line: { color: "#1c2430", width: 1.3, dash: index ? "dot" : "solid" },
      hovertemplate: `${name}: %{y:.3f} µm<extra></extra>`,
    }));
    return [measured, ...shifts];
  }

  return { NAMES, SHADING_AXIS, prepared, paths, arrivals, shading, stretches, conditions };
})();
