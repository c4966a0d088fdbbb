// Which part of the recording is shown, and loading and drawing it.

const FILTER_MARGIN = 4;  // seconds on either side of a page, in which the filters settle
const VERDICT_COLOURS = { candidate: COLOURS.score, seizure: "#d55e00", pattern: "#b5487f", rejected: "#7d8790", unsure: "#d9b200" };
const READ_COLOUR = "#2a9d6f";

let recording = null;  // the server's description of it
// `wanted` is where the reader is going, and `from` and `page` are what is on the screen.
const view = { wanted: 0, from: 0, page: 0, traces: [], scale: null, isLoading: false, isOpening: false, isStale: false };

const pageLength = () => Number($("page").value);
const lastSecond = () => Math.ceil(recording.duration);

function drawBehindEeg(sheet, scale) {
  const floor = sheet.height - EEG_MARGIN.bottom;
  for (const [start, stop] of detector.scores?.unscored ?? []) drawSpan(sheet, scale, COLOURS.unscored, start, stop, 0, 5);
  for (const [start, stop] of labels.reviewed) drawSpan(sheet, scale, READ_COLOUR, start, stop, floor, 3);
  for (const { onset, end } of detector.candidates) drawSpan(sheet, scale, COLOURS.score, onset, end, 0, 5);
  drawOther(sheet, scale, floor - 7, 6);
  for (const event of shownEvents()) {
    const colour = VERDICT_COLOURS[event.verdict];
    const isChosen = event.key === chosenKey;
    drawSpan(sheet, scale, colour + (isChosen ? "22" : "11"), event.onset, event.end, 7, floor - 7);
    if (event.onset < scale.to && event.end > scale.from) {
      sheet.text(nameOf(event), scale.x(Math.max(event.onset, scale.from)) + 5, 19, "left", colour);
    }
    for (const edge of [event.onset, event.end].filter((time) => time >= scale.from && time <= scale.to)) {
      sheet.box(colour, scale.x(edge) - 1, 7, isChosen ? 3 : 1, floor - 7);
    }
  }
}

function drawPage() {
  const { from, page, traces } = view;
  const scene = { from, page, traces, gain: Number($("gain").value), start: recording.start, notes: recording.notes };
  view.scale = drawEeg($("eeg"), { ...scene, behind: drawBehindEeg });
  drawReasons($("reasons"), view.scale, detector.reasons);
  const time = recording.start ? clock(recording.start, from, true) : "Start time unknown";
  $("position").textContent = `${time} · ${elapsed(from)} of ${elapsed(recording.duration)}`;
  moveCursor();
}

// Shows the page that is wanted. Keys that are pressed meanwhile cause one more request, and no queue of them.
async function loadPage() {
  view.isStale = true;
  if (view.isLoading) return;
  view.isLoading = true;
  try {
    while (view.isStale) {
      view.isStale = false;
      const from = view.wanted;
      const page = pageLength();
      const span = { start: from - FILTER_MARGIN, stop: from + page + FILTER_MARGIN };
      const traces = await ask("eeg", { montage: $("montage").value, ...span });
      const decoded = traces.map(({ samples, ...trace }) => ({ ...trace, x: new Float32Array(bytesOf(samples)) }));
      Object.assign(view, { from, page, traces: decoded.map((trace) => filtered(trace, chosenCutoffs())) });
      drawPage();
    }
    sessionStorage.setItem(`from ${recordingName}`, view.from);
  } finally {
    view.isLoading = false;
  }
}

function goTo(seconds) {
  view.wanted = Math.max(0, Math.min(Math.floor(seconds), lastSecond() - pageLength()));
  return loadPage();
}

// Shows a moment of this or of another recording. The settings stay as they are.
async function openAt(name, seconds) {
  if (name === recordingName && recording) return goTo(seconds);
  if (view.isOpening) return;
  view.isOpening = true;
  try {
    while (view.isLoading) await pause(5);
    view.isLoading = true;
    await lastRequest;  // an edit belongs to the recording in which it was made
    const opened = await ask("recording", { recording: name }).finally(() => { view.isLoading = false; });
    [recordingName, recording, labels, chosenKey, lastStop] = [name, opened, NO_LABELS, null, null];
    Object.assign(detector, { scores: null, reasons: null, candidates: [] });
    showRecording();
    await goTo(seconds);
    await loadDetections();
    await loadLabels();
  } finally {
    view.isOpening = false;
  }
  loadOverview();
}

// Returns the patient's next (1) or previous (-1) recording, if there is one.
function neighbour(direction) {
  return recording.files[recording.files.findIndex((file) => file.name === recordingName) + direction];
}

// Turns a page forwards (1) or backwards (-1). It skips a gap that would fill it, and goes on into the next file.
function turn(direction) {
  const page = pageLength();
  const isAtTheEdge = direction > 0 ? view.wanted + page >= lastSecond() : view.wanted === 0;
  if (isAtTheEdge && neighbour(direction)) return openAt(neighbour(direction).name, direction > 0 ? 0 : Infinity);
  const from = view.wanted + direction * page;
  const gap = between(recording.segments, 0).find(([start, stop]) => start <= from && from + page <= stop);
  if (!gap) return goTo(from);
  return goTo(direction > 0 ? gap[1] - 1 : gap[0] + 1 - page);
}

// Returns the seconds that a typed time means: "+1:30:00" and "+90" have elapsed, and "14:05" is the nearest such time.
function parseTime(text) {
  const match = text.trim().match(/^(\+?)(\d+(?::\d\d?){0,2})$/);
  if (!match) return NaN;
  const parts = match[2].split(":").map(Number);
  if (match[1] || !recording.start || parts.length === 1) return parts.reduce((sum, part) => 60 * sum + part);
  const [hours, minutes, seconds = 0] = parts;
  const startOfDay = (Date.parse(recording.start + "Z") / 1000) % DAY;
  const firstTime = (((3600 * hours + 60 * minutes + seconds - Math.floor(startOfDay)) % DAY) + DAY) % DAY;
  const lastDay = Math.floor((recording.duration - firstTime) / DAY);
  const nearestDay = Math.round((view.from - firstTime) / DAY);
  return firstTime + DAY * Math.max(0, Math.min(nearestDay, lastDay));
}

function goToTyped() {
  const text = $("go").value;
  const seconds = parseTime(text);
  if (!(seconds <= recording.duration)) {
    complain(`"${text}" is no time in this recording. Type a clock time such as 14:05:30, or an elapsed one such as +1:30:00.`);
    return;
  }
  $("go").value = "";
  $("go").blur();
  goTo(seconds);
}

function changeGain(steps) {
  const gain = $("gain");
  gain.selectedIndex = Math.max(0, Math.min(gain.selectedIndex + steps, gain.length - 1));
  gain.onchange();
}
