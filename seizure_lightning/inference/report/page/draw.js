// The drawing that the static page and the app of `review` share. Times are seconds from the recording's start.

const COLOURS = {
  ink: "#22303c",
  faint: "#5b6770",
  grid: "#e3e7ea",
  score: "#0b6fa4",
  marked: "#f5c9a8",
  gap: "#b4bbc1",
  unscored: "#e9c9e4",
  heart: "#b5487f",
  warning: "#a33a00",
};
const EEG_MARGIN = { left: 70, right: 58, top: 24, bottom: 18 };  // pixels
const DAY = 86400;
const TICK_STEPS = [10, 30, 60, 300, 900, 3600, 7200, 21600];  // seconds

// Returns the time of day, given the recording's `start` in ISO 8601. Without a start, it counts from 00:00:00.
function clock(start, seconds, withDay) {
  const origin = start ? Date.parse(start + "Z") : 0;
  const [date, time] = new Date(origin + 1000 * seconds).toISOString().slice(0, 19).split("T");
  if (withDay && start) return `${date} ${time}`;
  if (withDay && seconds >= DAY) return `day ${Math.floor(seconds / DAY) + 1} ${time}`;
  return time;
}

// Clears a canvas, and returns its size in CSS pixels with the tools to draw on it.
function surface(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  function box(colour, x, y, wide, tall) {
    pen.fillStyle = colour;
    pen.fillRect(x, y, wide, tall);
  }
  function text(words, x, y, align = "center", colour = COLOURS.ink) {
    pen.fillStyle = colour;
    pen.textAlign = align;
    pen.fillText(words, x, y);
  }
  return { pen, width, height, box, text };
}

// Returns the mapping between the seconds `from` to `to` and the pixels `left` to `right`.
function timeScale(from, to, left, right) {
  const pixelsPerSecond = (right - left) / (to - from);
  const x = (seconds) => left + (seconds - from) * pixelsPerSecond;
  const seconds = (pixel) => from + (pixel - left) / pixelsPerSecond;
  return { from, to, left, right, pixelsPerSecond, x, seconds };
}

// Fills the visible part of a stretch of time, at least two pixels wide.
function drawSpan({ box }, scale, colour, onset, end, top, tall) {
  if (end <= scale.from || onset >= scale.to) return;
  const left = scale.x(Math.max(onset, scale.from));
  const right = scale.x(Math.min(end, scale.to));
  box(colour, left, top, Math.max(2, right - left), tall);
}

// Returns the stretches of `seconds` in all that lie between sorted `spans`, each a [start, stop].
function between(spans, seconds) {
  const starts = [0, ...spans.map(([, stop]) => stop)];
  const stops = [...spans.map(([start]) => start), seconds];
  return starts.map((start, i) => [start, stops[i]]).filter(([start, stop]) => stop > start);
}

// Returns one score for each second, NaN where there is none, with their range and the unscored stretches.
function expandScores(scored, seconds, threshold) {
  const values = new Float32Array(seconds).fill(NaN);
  for (const [first, scores] of scored) values.set(scores, first);
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), threshold);
  const high = known.reduce((a, b) => Math.max(a, b), threshold);
  const unscored = between(scored.map(([first, scores]) => [first, first + scores.length]), seconds);
  return { values, low, high, unscored };
}

// Draws the range of the scores in each column of pixels, so that no peak is lost, and the threshold as dashes.
function drawScores({ box }, scale, scores, threshold, top, floor) {
  const y = (score) => floor - ((score - scores.low) / (scores.high - scores.low || 1)) * (floor - top);
  for (let column = scale.left; column < scale.right; column++) {
    const first = Math.floor(scale.seconds(column));
    const last = Math.floor(scale.seconds(column + 1));
    const known = scores.values.subarray(first, last + 1).filter(Number.isFinite);
    if (known.length) {
      const highest = y(known.reduce((a, b) => Math.max(a, b)));
      const lowest = y(known.reduce((a, b) => Math.min(a, b)));
      box(COLOURS.score, column, highest, 1, Math.max(1, lowest - highest));
    }
    if (column % 8 < 4) box(COLOURS.faint, column, y(threshold), 1, 1);
  }
}

// Draws the clock times of a whole recording along the canvas's lower edge.
function drawTimeAxis({ box, text, height }, scale, start) {
  const days = Math.ceil(130 / (DAY * scale.pixelsPerSecond));
  const step = TICK_STEPS.find((seconds) => seconds * scale.pixelsPerSecond > 80) ?? DAY * days;
  for (let tick = 0; scale.x(tick) < scale.right - 50; tick += step) {
    box(COLOURS.ink, scale.x(tick), height - 15, 1, 13);
    text(clock(start, tick, step >= DAY), scale.x(tick) + 3, height - 4, "left");
  }
}

// Draws one trace around the height `base`. What is not a number becomes a grey band `tall` pixels high.
function drawTrace({ pen, box }, scale, trace, base, tall, pixelsPerMicrovolt) {
  const first = Math.max(0, Math.ceil((scale.from - trace.start) * trace.rate));
  const last = Math.min(trace.x.length, Math.floor((scale.to - trace.start) * trace.rate) + 1);
  const xOf = (i) => scale.x(trace.start + i / trace.rate);
  pen.beginPath();
  for (let i = first; i < last; i++) {
    const begin = i;
    if (Number.isNaN(trace.x[i])) {
      while (i + 1 < last && Number.isNaN(trace.x[i + 1])) i++;
      box(COLOURS.gap, xOf(begin), base - tall / 2, Math.max(2, xOf(i) - xOf(begin)), tall + 1);
      continue;
    }
    const y = base + (trace.x[i] - (trace.offset ?? 0)) * pixelsPerMicrovolt;
    if (i === first || Number.isNaN(trace.x[i - 1])) pen.moveTo(xOf(i), y);
    else pen.lineTo(xOf(i), y);
  }
  pen.stroke();
}

// Returns where each trace lies, in rows from the top. A new chain of a bipolar montage stands apart, and so does the ECG.
function rowsOf(traces) {
  const pairs = traces.map(({ name }) => name.split("-"));
  const goesOn = (i) => pairs[i].length === 2 && pairs[i][0] === pairs[i - 1][1];
  const hasChains = pairs.filter((_, i) => i > 0 && goesOn(i)).length >= traces.length / 3;
  let row = 0;
  return traces.map(({ name }, i) => {
    const space = name === "ECG" ? 1 : hasChains && i > 0 && !goesOn(i) ? 0.5 : 0;
    return (row += 1 + space);
  });
}

// Draws a page of EEG with negative up, and returns its time scale. The `scene` has:
//   start: the recording's start, for the clock
//   from, page, gain: the left edge, the seconds in the page, and the µV in the scale bar
//   traces: each with a `name`, samples `x` in µV, their `start` and `rate`, and perhaps an `offset` and a `fault`
//   notes: the recording's annotations, each an [onset, text]
//   behind: a function of the surface and the time scale, which draws what lies behind the traces
function drawEeg(canvas, scene) {
  const sheet = surface(canvas);
  const { pen, width, height, box, text } = sheet;
  const scale = timeScale(scene.from, scene.from + scene.page, EEG_MARGIN.left, width - EEG_MARGIN.right);
  if (!scene.traces.length) return scale;
  const top = EEG_MARGIN.top;
  const floor = height - EEG_MARGIN.bottom;
  const division = (floor - top) / (scene.traces.length + 1);
  const rows = rowsOf(scene.traces);
  const apart = (floor - top) / (rows.at(-1) + 1);
  const heartFrom = scene.traces.at(-1).name === "ECG" ? floor - 2 * apart : floor;

  scene.behind(sheet, scale);
  for (let second = Math.ceil(scale.from); second <= scale.to; second++) {
    box(COLOURS.grid, scale.x(second), top, 1, floor - top);
    if (second % Math.ceil(scene.page / 10) === 0) text(clock(scene.start, second), scale.x(second), height - 4);
  }
  scene.traces.forEach((trace, row) => {
    const base = top + rows[row] * apart;
    const isHeart = trace.name === "ECG";  // which is drawn positive up, and as large as its row
    const extent = (most, value) => Math.max(most, Math.abs(value - (trace.offset ?? 0)) || 0);
    pen.save();
    pen.beginPath();
    pen.rect(0, isHeart ? heartFrom : 0, width, isHeart ? floor - heartFrom : heartFrom);
    pen.clip();  // so that a large wave leaves the ECG and the times readable
    pen.strokeStyle = isHeart ? COLOURS.heart : COLOURS.ink;
    pen.lineWidth = 0.8;
    drawTrace(sheet, scale, trace, base, apart, isHeart ? -apart / trace.x.reduce(extent, 1) : division / scene.gain);
    pen.restore();
    text(trace.name, scale.left - 6, base + 4, "right", trace.fault ? COLOURS.warning : COLOURS.ink);
    if (trace.fault) text(trace.fault, scale.left + 4, base - 3, "left", COLOURS.warning);
  });
  for (const [onset, words] of scene.notes) {
    if (onset >= scale.from && onset <= scale.to) text("| " + words, scale.x(onset), top + 8, "left", COLOURS.warning);
  }
  box(COLOURS.ink, scale.right + 6, floor - 2 * division, 2, division);
  text(`${scene.gain} µV`, scale.right + 11, floor - 1.5 * division + 4, "left");
  return scale;
}
