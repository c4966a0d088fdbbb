// The overview of a patient's time around the open recording: its files side by side, with their marks and trends.

const OVERVIEW_LEFT = 128;  // pixels for the rows' titles and axes
const AXIS_HEIGHT = 16;  // pixels
const WIDEST_BREAK = 0.02;  // of the overview, which a longer break between two files is shortened to

const remembered = new Map();  // what is known of each recording, by its name
let isLoadingOverview = false;

function memoryOf(name) {
  if (!remembered.has(name)) remembered.set(name, { events: [], reviewed: [], scores: null, trends: null });
  return remembered.get(name);
}

// Returns the files of the overview, each with its own time scale and what is known of it.
function overviewFiles() {
  const total = recording.files.reduce((sum, file) => sum + file.duration, 0);
  const breaks = recording.files.map(({ after }, i) => i && Math.max(0, Math.min(after ?? Infinity, WIDEST_BREAK * total)));
  const whole = timeScale(0, breaks.reduce((sum, one) => sum + one, total), OVERVIEW_LEFT, $("overview").clientWidth);
  let end = 0;
  return recording.files.map((file, i) => {
    const begin = end + breaks[i];
    end = begin + file.duration;
    return { ...file, ...memoryOf(file.name), scale: timeScale(0, file.duration, whole.x(begin), whole.x(end)) };
  });
}

const overviewScale = () => overviewFiles().find((file) => file.name === recordingName).scale;

// Draws round clock times below the files, or the times since a file's start if it has none.
function drawClock({ box, text, height }, files) {
  const pixelsPerSecond = files[0].scale.pixelsPerSecond;
  const step = TICK_STEPS.find((seconds) => seconds * pixelsPerSecond > 80) ?? DAY * Math.ceil(130 / (DAY * pixelsPerSecond));
  let free = 0;
  for (const { start, duration, scale } of files) {
    const origin = start ? Date.parse(start + "Z") / 1000 : 0;
    for (let tick = (step - (origin % step)) % step; tick < duration; tick += step) {
      if (scale.x(tick) < free || scale.x(tick) > files.at(-1).scale.right - 50) continue;
      box(COLOURS.ink, scale.x(tick), height - 15, 1, 13);
      text(clock(start, tick, step >= DAY), scale.x(tick) + 3, height - 4, "left");
      free = scale.x(tick) + 60;
    }
  }
}

function drawTrends() {
  const sheet = surface($("trends"));
  const files = overviewFiles();
  const rows = trendRows(sheet, files);
  const unit = (sheet.height - AXIS_HEIGHT) / rows.reduce((sum, { weight = 1 }) => sum + weight, 0);
  let edge = 0;
  for (const { title, edges, weight = 1, draw } of rows) {
    const top = Math.round(edge) + 2;
    edge += weight * unit;
    const floor = Math.round(edge) - 2;
    sheet.pen.font = "11px system-ui, sans-serif";
    sheet.text(title, 0, (top + floor) / 2 + 4, "left");
    sheet.pen.font = "9px system-ui, sans-serif";
    edges.forEach((value, isUpper) => sheet.text(value, OVERVIEW_LEFT - 6, isUpper ? top + 7 : floor, "right", COLOURS.faint));
    sheet.box(COLOURS.faint, OVERVIEW_LEFT - 3, top, 1, floor - top);
    for (const file of files) {
      sheet.box("#f4f6f7", file.scale.left, top, file.scale.right - file.scale.left, floor - top);
      draw(file, { scale: file.scale, top, floor });
    }
  }
  for (const { segments, scale } of files) {
    for (const gap of between(segments, 0)) drawSpan(sheet, scale, COLOURS.gap, ...gap, 0, sheet.height - AXIS_HEIGHT);
  }
  sheet.pen.font = "11px system-ui, sans-serif";
  drawClock(sheet, files);
}

function drawStrip() {
  Object.assign(memoryOf(recordingName), { events: shownEvents(), reviewed: labels.reviewed });
  const sheet = surface($("strip"));
  sheet.text("Files, marks, read", 0, 11, "left");
  for (const { name, scale, events, reviewed } of overviewFiles()) {
    sheet.box(name === recordingName ? "#e0eff8" : "#f4f6f7", scale.left, 0, scale.right - scale.left, 15);
    sheet.box(COLOURS.gap, scale.left, 0, 1, 15);
    for (const span of reviewed) drawSpan(sheet, scale, READ_COLOUR, ...span, 10, 4);
    for (const { verdict, onset, end } of events) drawSpan(sheet, scale, VERDICT_COLOURS[verdict], onset, end, 1, 8);
  }
  drawOther(sheet, overviewScale(), 6, 4);
}

function moveCursor() {
  const scale = overviewScale();
  $("cursor").style.left = `${scale.x(view.from)}px`;
  $("cursor").style.width = `${view.page * scale.pixelsPerSecond}px`;
}

// Shows the EEG at a place in the overview, which may lie in another file.
function goToPixel(x) {
  const files = overviewFiles();
  const { name, scale } = files.findLast((file) => file.scale.left <= x) ?? files[0];
  return openAt(name, scale.seconds(x) - pageLength() / 2);
}

async function loadNeighbour(name) {
  const of = { recording: name };
  const [theirs, candidates, found] = await Promise.all([ask("labels", of), ask("candidates", of), ask("scores", of)]);
  const undecided = (candidates ?? []).map((candidate) => ({ ...candidate, verdict: "candidate" }));
  const seconds = Math.ceil(recording.files.find((file) => file.name === name)?.duration ?? 0);
  if (name === recordingName || !seconds) return;
  Object.assign(memoryOf(name), {
    events: [...undecided, ...Object.values(theirs.marks)],
    reviewed: theirs.reviewed,
    scores: found && expandScores(found.scored, seconds, found.threshold),
  });
}

function loadTrends(name) {
  return follow("Trends", () => ask("trends", { recording: name }), (state) => {
    Object.assign(memoryOf(name), { notes: state.notes, trends: state.results?.step ? state.results : null });
    if (name === recordingName) {
      trends = memoryOf(name).trends;
      warnOf(state.notes ?? []);
    }
    drawTrends();
  });
}

// Does a job for each file of the overview that has not had it, from the open one outwards.
async function forEachFile(job) {
  for (;;) {
    const here = recording.files.findIndex((file) => file.name === recordingName);
    const waiting = recording.files
      .map(({ name }, i) => ({ name, distance: Math.abs(i - here - 0.1) }))
      .filter(({ name }) => !memoryOf(name)[job.name]);
    if (!waiting.length) return;
    const { name } = waiting.reduce((a, b) => (b.distance < a.distance ? b : a));
    memoryOf(name)[job.name] = true;
    await job(name).catch((error) => complain(error.message));
  }
}

async function loadOverview() {
  await forEachFile(loadNeighbour);
  drawStrip();
  drawTrends();
  if (isLoadingOverview) return;
  isLoadingOverview = true;
  await forEachFile(loadTrends);
  isLoadingOverview = false;
}
