// The marks: listing them, choosing one, and saving each edit. The page shows only what the server has saved.

const LEAD_IN = 3;  // seconds that are shown before an event
const NEW_LENGTH = 10;  // seconds of a seizure that is added by key
const SHORTEST = 0.1;  // seconds
const TEXT_FIELDS = ["note", "channels"];
const POLL_LABELS = 3000;  // milliseconds; this is how another tab's edits appear

const NO_LABELS = { revision: -1, marks: {}, reviewed: [], undecided: [], undo: null };
let labels = NO_LABELS;
let chosenKey = null;
let draft = null;  // the event that is being dragged
let lastRequest = Promise.resolve();
let unsavedEdits = 0;

const overlap = (a, b) => a.onset < b.end && b.onset < a.end;
const nameOf = (event) => (event.verdict === "pattern" ? event.type.toUpperCase() : event.verdict);
const newKey = () => `added-${crypto.randomUUID()}`;

// Returns the marks, and the candidates that no mark overlaps, in the order of time.
function shownEvents() {
  const marks = Object.entries(labels.marks).map(([key, mark]) => ({ ...mark, key }));
  const readPast = labels.undecided  // at another threshold, or with another detector
    .map(([onset, end]) => ({ onset, end, confidence: null, channels: [] }))
    .filter((passed, index, all) => ![...detector.candidates, ...all.slice(0, index)].some((other) => overlap(other, passed)));
  const undecided = [...detector.candidates, ...readPast]
    .filter((candidate) => !marks.some((mark) => overlap(mark, candidate)))
    .map((candidate) => ({ ...candidate, verdict: "candidate", type: "sz", note: "", key: keyFor(candidate) }))
    .map((candidate) => ({ ...candidate, channels: candidate.channels.join(",") }));
  const events = [...marks, ...undecided].filter((event) => event.key !== draft?.key);
  return [...events, ...(draft ? [draft] : [])].sort((a, b) => a.onset - b.onset);
}

// Two tabs give a candidate the same key, so that they cannot both decide it. A mark that was moved away keeps its key.
function keyFor(candidate) {
  let key = `found-${candidate.onset}`;
  while (key in labels.marks) key += "+";
  return key;
}

const chosenEvent = () => shownEvents().find((event) => event.key === chosenKey);

// Returns the recorded stretches that nobody has read.
function unread() {
  const common = ([a, b], [c, d]) => [Math.max(a, c), Math.min(b, d)];
  const pieces = between(labels.reviewed, lastSecond()).flatMap((span) => recording.recorded.map((run) => common(span, run)));
  return pieces.filter(([start, stop]) => stop > start);
}

function describe(event) {
  if (event.verdict === "candidate") {
    const confidence = event.confidence === null ? [] : [`confidence ${event.confidence.toFixed(2)}`];
    return [...confidence, ...event.channels.split(",")].filter(Boolean).join(" · ");
  }
  const type = event.verdict === "seizure" && event.type !== "sz" ? recording.types[event.type] ?? event.type : "";
  return [type, event.channels, event.note, event.by || event.source || "came with the recording"].filter(Boolean).join(" · ");
}

function showList(events) {
  $("events").replaceChildren();
  for (const event of events) {
    const length = Math.round(event.end - event.onset);
    const row = add($("events"), "li", `${clock(recording.start, event.onset)}, ${length} s, ${nameOf(event)}`);
    add(row, "small", describe(event));
    row.title = event.at ? `Changed ${event.at}` : "";
    row.dataset.verdict = event.verdict;
    row.setAttribute("aria-current", event.key === chosenKey);
    row.onclick = () => visit(event);
  }
}

function showProgress(events) {
  const total = (spans) => spans.reduce((sum, [start, stop]) => sum + stop - start, 0);
  const unreadSeconds = total(unread());
  const percent = Math.floor(100 * (1 - unreadSeconds / (total(recording.recorded) || 1)));
  const count = (verdict) => events.filter((event) => event.verdict === verdict).length;
  $("progress").textContent = `${percent}% read, ${count("candidate")} undecided, ${count("unsure")} unsure.`;
  const isOpen = unreadSeconds || count("unsure");
  $("export-caveat").textContent = isOpen ? "It cannot tell unread or unsure time from background, and there is some." : "";
}

function showLabels() {
  const events = shownEvents();
  const chosen = chosenEvent();
  showList(events);
  showProgress(events);
  $("editor").disabled = !chosen;
  $("remove").disabled = !labels.marks[chosenKey];
  $("own-type").hidden = !chosen || chosen.type in recording.types || chosen.type in recording.patterns;
  $("own-type").value = $("own-type").textContent = $("own-type").hidden ? "" : chosen.type;
  $("type").value = chosen?.type ?? "sz";
  for (const field of TEXT_FIELDS) if (document.activeElement !== $(field)) $(field).value = chosen?.[field] ?? "";
  $("undo").disabled = !labels.undo;
  $("undo").title = labels.undo ? `Take back the edit by ${labels.undo.by} at ${labels.undo.at}` : "";
  drawStrip();
  drawPage();
}

function choose(key) {
  chosenKey = key;
  showLabels();
  $("events").querySelector('[aria-current="true"]')?.scrollIntoView({ block: "nearest" });
}

function visit(event) {
  choose(event.key);
  goTo(event.onset - LEAD_IN);
}

// Goes to the next (1) or the previous (-1) event: from the chosen one if that is on the page, or else from the page.
function visitNeighbour(direction) {
  const events = direction > 0 ? shownEvents() : shownEvents().reverse();
  const place = events.findIndex((event) => event.key === chosenKey && isOnPage(event));
  const next = place >= 0 ? events[place + 1] : events.find((event) => direction * (event.onset - view.wanted) >= 0);
  if (next) visit(next);
}

const isOnPage = (event) => overlap(event, { onset: view.wanted, end: view.wanted + pageLength() });

// Runs requests for the labels one after another, so that each edit builds on the answer to the last.
function inTurn(askForLabels) {
  const turn = lastRequest.then(async () => {
    const answer = await askForLabels();
    const isNew = answer.revision !== labels.revision;
    labels = answer;
    if (isNew) showLabels();
  });
  lastRequest = turn.catch(() => {});
  return turn;
}

const loadLabels = () => inTurn(() => ask("labels"));

async function save(action, makeBody) {
  unsavedEdits++;
  $("saved").textContent = "Saving…";
  try {
    await inTurn(() => tell(action, makeBody()));
    if (unsavedEdits === 1) $("saved").textContent = `Saved, as ${recording.reader}`;
  } catch (error) {
    $("saved").textContent = "Not saved";
    complain(`Not saved. ${error.message}`);
    loadLabels().catch(() => {});
  } finally {
    unsavedEdits--;
  }
}

// Saves changes to an event as the reader saw it. A candidate that is edited without a verdict is accepted.
function change(event, changes) {
  const isBehindOwnEdit = unsavedEdits > 0;
  const shown = labels.marks[event.key] ?? null;
  return save("mark", () => {
    const seen = isBehindOwnEdit ? labels.marks[event.key] ?? null : shown;
    const { onset, end, verdict, type, note, channels } = { ...(seen ?? event), ...changes };
    const wanted = { onset, end, type, note, channels, verdict: verdict === "candidate" ? "seizure" : verdict };
    if (verdict !== "pattern" && type in recording.patterns) wanted.type = "sz";
    return { key: event.key, seen, wanted: changes && wanted };
  });
}

// Changes the chosen event or, if that is out of sight, the one on this page.
function changeInSight(changes) {
  const inSight = shownEvents().filter(isOnPage);
  const event = inSight.find(({ key }) => key === chosenKey) ?? (inSight.length === 1 ? inSight[0] : null);
  if (!event) return complain("Choose an event on this page first.");
  choose(event.key);
  return change(event, changes);
}

const newSeizure = (onset, end) => ({ key: newKey(), onset, end, verdict: "seizure", type: "sz", note: "", channels: "" });

function addSeizure(onset) {
  const event = newSeizure(onset, onset + NEW_LENGTH);
  chosenKey = event.key;
  return change(event, {});
}

// Moves the chosen event's "onset" or its "end".
function moveEdge(edge, seconds) {
  const event = chosenEvent();
  if (!event) return complain("Choose an event first.");
  const moved = { ...event, [edge]: seconds };
  if (moved.end - moved.onset < SHORTEST) return complain("An event must end after it starts.");
  return change(event, { [edge]: seconds });
}

// The server notes the candidates at this threshold, so that reading past one does not make it background.
function setRead(start, stop, isRead) {
  const threshold = detector.threshold === detector.ownThreshold ? null : detector.threshold;
  return save("read", () => ({ start, stop, is_read: isRead, threshold }));
}

let pagesToRead = 0;

// Counts the page as read, but only once it has been drawn, and turns it. Quick presses wait for their pages.
async function readOn() {
  pagesToRead += 1;
  if (pagesToRead > 1) return;
  try {
    for (let wanted = view.wanted; pagesToRead > 0; pagesToRead -= 1) {
      while (view.isLoading) await pause(5);
      if (view.from !== wanted || view.wanted !== wanted) return;  // it has failed to load, or the reader has left it
      setRead(view.from, view.from + view.page, true);
      const turning = turn(1);
      wanted = view.isOpening ? 0 : view.wanted;
      await turning;
      await new Promise(requestAnimationFrame);
    }
  } finally {
    pagesToRead = 0;
  }
}

function undo() {
  if (!labels.undo) return;
  const isBehindOwnEdit = unsavedEdits > 0;
  const shown = labels.undo;
  save("undo", () => ({ number: (isBehindOwnEdit ? labels.undo : shown)?.number ?? null }));
}

async function watchLabels() {
  for (;;) {
    await pause(POLL_LABELS);
    const isBusy = draft || view.isOpening || TEXT_FIELDS.includes(document.activeElement.id);  // an edit builds on what was seen
    if (!isBusy) await loadLabels().catch((error) => { $("saved").textContent = error.message; });
  }
}
