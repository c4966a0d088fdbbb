// The pointer on the EEG: a click chooses an event, and a drag moves one of its edges or adds a seizure.

const GRIP = 6;  // pixels on either side of an edge, and the least that counts as a drag

let pointerX = null;  // in the canvas
let drag = null;

// Returns the time under the pointer to a hundredth of a second, or the page's middle if the pointer is elsewhere.
function pointerTime() {
  const seconds = pointerX === null ? view.from + view.page / 2 : view.scale.seconds(pointerX);
  const onPage = Math.max(view.from, Math.min(seconds, view.from + view.page, recording.duration));
  return Math.floor(100 * onPage) / 100;
}

// Returns the edge under the pointer as its event and "onset" or "end". The chosen event comes first.
function edgeAtPointer() {
  const edges = shownEvents().flatMap((event) => [{ event, edge: "onset" }, { event, edge: "end" }]);
  const near = edges.filter(({ event, edge }) => Math.abs(view.scale.x(event[edge]) - pointerX) <= GRIP);
  return near.find(({ event }) => event.key === chosenKey) ?? near[0];
}

function startDrag(pointer) {
  if (pointer.button !== 0) return;
  $("eeg").setPointerCapture(pointer.pointerId);
  pointerX = pointer.offsetX;
  const time = pointerTime();
  const { event, edge } = edgeAtPointer() ?? { event: newSeizure(time, time), edge: "end" };
  drag = { event, startX: pointerX, fixed: edge === "end" ? event.onset : event.end };
}

function movePointer(pointer) {
  pointerX = pointer.offsetX;
  if (!drag) {
    $("eeg").style.cursor = view.scale && edgeAtPointer() ? "ew-resize" : "crosshair";
  } else if (draft || Math.abs(pointerX - drag.startX) > GRIP) {
    const time = pointerTime();
    draft = { ...drag.event, onset: Math.min(drag.fixed, time), end: Math.max(drag.fixed, time) };
    chosenKey = draft.key;
    drawPage();
  }
}

async function endDrag() {
  if (!drag) return;
  const { event } = drag;
  drag = null;
  if (!draft) {
    const time = pointerTime();
    choose(shownEvents().findLast(({ onset, end }) => onset <= time && time <= end)?.key ?? chosenKey);
    return;
  }
  const { onset, end } = draft;
  if (end - onset >= SHORTEST) await change(event, { onset, end });
  draft = null;
  showLabels();
}

function listenToPointer() {
  $("eeg").onpointerdown = startDrag;
  $("eeg").onpointermove = movePointer;
  $("eeg").onpointerup = endDrag;
  $("eeg").onpointerleave = () => { pointerX = null; };
  $("overview").onclick = (click) => goToPixel(click.clientX - $("overview").getBoundingClientRect().left);
}
