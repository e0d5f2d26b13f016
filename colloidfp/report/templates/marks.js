// Marked stretches as lines for the protocol.
"use strict";
const marks = (() => {
  // The entry of the protocol that holds a time of the recording.
  const entryAt = ({ entries }, time) => entries.findLast((entry) => entry.start <= time) ?? entries[0];

  function united(stretches) {
    const joined = [];
    for (const [from, to] of [...stretches].sort((a, b) => a[0] - b[0])) {
      if (from <= joined.at(-1)?.[1]) joined.at(-1)[1] = Math.max(joined.at(-1)[1], to);
      else joined.push([from, to]);
    }
    return joined;
  }

  // Cut a stretch to the recording. One that reaches an end takes in the frame there.
  function clipped({ span, frame }, [from, to]) {
    const stretch = [Math.max(from, span[0]), to >= span[1] ? span[1] + frame : to];
    return stretch[0] < stretch[1] && stretch[0] <= span[1] ? [stretch] : [];
  }

  // A stretch goes to the entry in which it begins, on that entry's own clock. It may run on into the next.
  function lines(recording, marked) {
    const scale = 10 ** Math.max(1, Math.ceil(-Math.log10(recording.frame)));
    return recording.entries.flatMap((entry) => {
      const own = marked
        .filter(([from]) => entryAt(recording, from) === entry)
        .map(([from, to]) => [Math.floor((from - entry.shift) * scale + 1e-4) / scale, Math.ceil((to - entry.shift) * scale - 1e-4) / scale])
        .filter(([from, to]) => from < to);
      const pairs = united([...entry.excluded, ...own]).map((pair) => `[${pair.join(", ")}]`);
      return own.length ? [{ entry, text: `exclude_s = [${pairs.join(", ")}]` }] : [];
    });
  }

  // What to do about the marks of one recording, as elements of the page.
  function advice(recording, marked) {
    const earlier = recording.entries.flatMap((entry) => entry.excluded.map((pair) => pair.map((time) => time + entry.shift)));
    if (united([...marked, ...earlier]).some(([from, to]) => from <= recording.span[0] + recording.frame && to >= recording.span[1])) {
      return [plots.element("p", `That is all of ${recording.name}: remove it from the protocol's [[recordings]].`)];
    }
    return lines(recording, marked).flatMap(({ entry, text }) => {
      const place = entry.excluded.length ? "in place of the exclude_s of" : "into";
      const clock = entry.shift ? " Its times are on that entry's own clock." : "";
      return [plots.element("p", `Paste this ${place} the [[recordings]] entry for ${entry.name}.${clock}`), plots.pasteable(text)];
    });
  }

  return { entryAt, united, clipped, advice };
})();
