// The two canvases. Times are seconds from the recording's start.

const COLOURS = { ink: "#22303c", score: "#0b6fa4", marked: "#f5c9a8", gap: "#b4bbc1", unscored: "#e9c9e4", grid: "#e3e7ea" };

function clock(data, seconds, withDay) {
  const text = new Date((data.start ? Date.parse(data.start + "Z") : 0) + 1000 * seconds).toISOString();
  const day = data.start ? text.slice(0, 10) + " " : seconds >= 86400 ? `day ${Math.floor(seconds / 86400) + 1} ` : "";
  return (withDay ? day : "") + text.slice(11, 19);
}

function surface(canvas) {
  const { width, height } = canvas.getBoundingClientRect(), pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  const box = (colour, ...place) => { pen.fillStyle = colour; pen.fillRect(...place); };
  const text = (words, x, y, align = "center", colour = COLOURS.ink) => {
    Object.assign(pen, { fillStyle: colour, textAlign: align }).fillText(words, x, y);
  };
  return { pen, width, height, box, text };
}

function drawTimeline(canvas, data, chosen) {
  const { width, height, box, text } = surface(canvas), total = Math.max(data.scores.length, 1), floor = height - 26;
  const at = (seconds) => (seconds / total) * width;
  const span = (colour, from, to, top, tall) => box(colour, at(from), top, Math.max(2, at(to - from)), tall);
  let low = data.threshold, high = data.threshold;
  for (const score of data.scores) if (score !== null) { low = Math.min(low, score); high = Math.max(high, score); }
  const level = (score) => floor - ((score - low) / (high - low || 1)) * (floor - 12);
  for (let second = 0; second < total; second++) if (data.scores[second] === null) span(COLOURS.unscored, second, second + 1, 0, floor);
  data.segments.slice(1).forEach(([start], i) => span(COLOURS.gap, data.segments[i][1], start, 0, floor));
  for (const item of data.items) {
    if (item.marked) span(COLOURS.marked, item.onset, item.end, 0, floor);
    else span(COLOURS.score, item.onset, item.end, floor + 3, 6);
  }
  for (let column = 0; column < width; column++) {  // the range in each column, so that no peak is lost
    const first = Math.floor((column / width) * total), last = Math.floor(((column + 1) / width) * total);
    const scores = data.scores.slice(first, last + 1).filter((score) => score !== null);
    const top = scores.reduce((a, b) => Math.max(a, b), low), bottom = scores.reduce((a, b) => Math.min(a, b), high);
    if (scores.length) box(COLOURS.score, column, level(top), 1, Math.max(1, level(bottom) - level(top)));
    if (column % 8 < 4) box("#5b6770", column, level(data.threshold), 1, 1);
  }
  const step = [10, 30, 60, 300, 900, 3600, 7200, 21600].find((s) => at(s) > 80) ?? 86400 * Math.ceil(130 / at(86400));
  for (let tick = 0; at(tick) < width - 50; tick += step) {
    box(COLOURS.ink, at(tick), floor + 10, 1, 14);
    text(clock(data, tick, step >= 86400), at(tick) + 3, height - 4, "left");
  }
  if (chosen) text("▼", at((chosen.onset + chosen.end) / 2), 9);
}

// `view` has the left edge `from`, the `page` length, and the `gain` in µV between traces.
function drawEeg(canvas, data, item, traces, view) {
  const { pen, width, height, box, text } = surface(canvas), left = 64, top = 22, floor = height - 18;
  const at = (seconds) => left + ((seconds - view.from) / view.page) * (width - left - 70);
  const right = at(view.from + view.page), apart = (floor - top) / (traces.length + 1);
  if (!traces.length) return;
  for (const { onset, end, marked } of data.items) {
    const from = Math.max(at(onset), left), to = Math.min(at(end), right);
    if (to > from) box(marked ? COLOURS.marked : COLOURS.score, from, marked ? 6 : 0, to - from, 5);
  }
  for (let second = Math.ceil(view.from); second <= view.from + view.page; second++) {
    box(COLOURS.grid, at(second), top, 1, floor - top);
    if (second % Math.ceil(view.page / 10) === 0) text(clock(data, second), at(second), height - 4);
  }
  const first = Math.round((view.from - item.start) * data.rate);
  const last = Math.min(first + view.page * data.rate, traces[0].x.length);
  traces.forEach(({ name, x }, row) => {
    const base = top + (row + 1) * apart, heart = name === "ECG";
    const gain = heart ? x.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 1) : view.gain;
    text(name, left - 6, base + 4, "right");
    pen.strokeStyle = heart ? "#b5487f" : COLOURS.ink;
    pen.lineWidth = 0.8;
    pen.beginPath();
    for (let i = first; i < last; i++) {
      const place = [at(item.start + i / data.rate), base + ((heart ? -1 : 1) * x[i] * apart) / gain];  // EEG: negative up
      if (Number.isNaN(x[i])) box(COLOURS.gap, place[0], base - apart / 2, 2, apart);
      else if (i === first || Number.isNaN(x[i - 1])) pen.moveTo(...place);
      else pen.lineTo(...place);
    }
    pen.stroke();
  });
  for (const [onset, words] of data.notes) if (at(onset) >= left && at(onset) <= right) text("| " + words, at(onset), top, "left", "#a33a00");
  box(COLOURS.ink, right + 10, floor - 2 * apart, 2, apart);
  text(`${view.gain} µV`, right + 16, floor - 1.5 * apart + 4, "left");
}
