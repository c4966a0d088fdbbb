// Drawing the trends of one recording. Each row has a title, the values at its lower and upper edge, and a drawing.

const POLL_JOB = 700;  // milliseconds
const DECIBELS = { low: -10, high: 30 };  // over 1 µV²/Hz
const AMPLITUDE = { low: 1, high: 300 };  // µV, on a log scale
const WIDEST_ASYMMETRY = 0.5;
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const SIDE_COLOURS = { left: "#0b6fa4", right: "#c2410c" };

let trends = null;  // the open recording's results so far
const runningJobs = new Map();  // the words for each one's progress

const clamped = (share) => Math.max(0, Math.min(share, 1));

function colourOf(decibels) {
  const place = clamped((decibels - DECIBELS.low) / (DECIBELS.high - DECIBELS.low)) * (VIRIDIS.length - 1);
  const below = VIRIDIS[Math.floor(place)];
  const above = VIRIDIS[Math.ceil(place)];
  return below.map((value, i) => value + (above[i] - value) * (place % 1));
}

const pictures = new WeakMap();  // of each spectrogram that has been drawn

function pictureOf(columns) {
  if (!pictures.has(columns)) {
    const hertz = columns[0].length;
    const image = new ImageData(columns.length, hertz);
    columns.forEach((spectrum, x) => spectrum.forEach((decibels, row) => {
      if (decibels !== null) image.data.set([...colourOf(decibels), 255], 4 * ((hertz - 1 - row) * columns.length + x));
    }));
    pictures.set(columns, new OffscreenCanvas(columns.length, hertz));
    pictures.get(columns).getContext("2d").putImageData(image, 0, 0);
  }
  return pictures.get(columns);
}

function drawSpectrogram({ pen }, { scale, top, floor }, columns, step) {
  if (!columns?.length) return;
  const width = columns.length * step * scale.pixelsPerSecond;
  pen.imageSmoothingEnabled = width < columns.length;  // so that no column is dropped
  pen.drawImage(pictureOf(columns), scale.left, top, width, floor - top);
}

// Draws a bar for each value. `barOf` gives its lower and upper end as shares of the row's height, and a colour.
function drawBars(sheet, { scale, top, floor }, values, step, barOf) {
  const y = (share) => floor - clamped(share) * (floor - top);
  values.forEach((value, column) => {
    if (value === null || value[0] === null) return;
    const [lower, upper, colour = COLOURS.faint] = barOf(value);
    const wide = Math.max(1, step * scale.pixelsPerSecond);
    sheet.box(colour, scale.x(column * step), y(upper), wide, Math.max(1, y(lower) - y(upper)));
  });
}

// Returns the rows for some files, each with its `scores` and its `trends` as far as they are known.
function trendRows(sheet, files) {
  const known = files.map((file) => file.trends).filter(Boolean);
  const scored = files.map((file) => file.scores).filter(Boolean);
  const range = { low: Math.min(...scored.map(({ low }) => low)), high: Math.max(...scored.map(({ high }) => high)) };
  const highest = Math.max(0.1, ...known.map((one) => Math.max(...one.inverse_nu)));
  const logShare = (microvolts) => Math.log(microvolts / AMPLITUDE.low) / Math.log(AMPLITUDE.high / AMPLITUDE.low);

  function score({ scores }, { scale, top, floor }) {
    if (!scores) return;
    for (const span of scores.unscored) drawSpan(sheet, scale, COLOURS.unscored, ...span, top, floor - top);
    drawScores(sheet, scale, { ...scores, ...range }, detector.threshold, top, floor);
  }
  const bars = (key, barOf) => (file, area) => file.trends && drawBars(sheet, area, file.trends[key], file.trends.step, barOf);
  const spectrogram = (side) => ({
    title: `${side}, Hz`,
    edges: [1, 20],
    weight: 1.3,
    draw: (file, area) => drawSpectrogram(sheet, area, file.trends?.spectrograms[side], file.trends?.step),
  });
  function asymmetry(value) {
    const share = 0.5 + value / WIDEST_ASYMMETRY / 2;
    return value > 0 ? [0.5, share, SIDE_COLOURS.right] : [share, 0.5, SIDE_COLOURS.left];
  }
  return [
    { title: "Score", edges: scored.length ? [range.low, range.high].map((value) => +value.toFixed(2)) : [], draw: score },
    ...Object.keys(known[0]?.spectrograms ?? { Left: 0, Right: 0 }).map(spectrogram),
    { title: "Asymmetry, %", edges: ["L 50", "R 50"], draw: bars("asymmetry", asymmetry) },
    { title: "Amplitude, µV", edges: [AMPLITUDE.low, AMPLITUDE.high], draw: bars("amplitude", (both) => both.map(logShare)) },
    { title: "Suppression, %", edges: [0, 100], draw: bars("suppression", (share) => [0, share]) },
    {
      title: `1/ν in ${known[0]?.band === "beta" ? "β" : "γ"}`,
      edges: [0, highest.toPrecision(2)],
      draw: bars("inverse_nu", (value) => [0, value / highest]),
    },
  ];
}

// Asks for a job's state until it has ended, and shows its progress. Returns whether it has finished.
async function follow(title, askForState, show = (state) => warnOf(state.notes ?? [])) {
  try {
    for (;;) {
      const state = await askForState();
      show(state);
      if (state.error) complain(`${title}: ${state.error}`);
      if (state.error || state.finished) return !state.error;
      runningJobs.set(title, `${title}: ${state.stage ?? "Starting"} ${Math.round(100 * (state.share ?? 0))}%`);
      $("working").textContent = [...runningJobs.values()].join(" · ");
      await pause(POLL_JOB);
    }
  } finally {
    runningJobs.delete(title);
    $("working").textContent = [...runningJobs.values()].join(" · ");
  }
}
