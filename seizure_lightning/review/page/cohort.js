// The list of a cohort's recordings, with what is left to do in each.

function leftToDo(row) {
  if (row.error) return row.error;
  const tasks = [];
  if (row.undecided) tasks.push(`decide ${row.undecided}`);
  if (row.read < row.seconds) tasks.push(`read ${elapsed(row.seconds - row.read)}`);
  if (row.unsure) tasks.push(`settle ${row.unsure} unsure`);
  return tasks.join(", ");
}

async function showCohort() {
  const { rows, problems } = await ask("cohort");
  $("rows").replaceChildren();
  for (const row of rows) {
    const line = add($("rows"), "tr");
    add(line, "td", row.subject);
    add(add(line, "td"), "a", row.name).href = addressOf("/", { recording: row.name });
    const read = row.error ? "" : `${Math.floor((100 * row.read) / (row.seconds || 1))}%`;
    const counts = [row.undecided, row.seizure, row.pattern, row.rejected, row.unsure];
    for (const cell of [elapsed(row.seconds), read, ...counts]) add(line, "td", cell ?? "–");
    add(line, "td", leftToDo(row) || "done").className = leftToDo(row) ? "warning" : "done";
  }
  $("summary").textContent = `${rows.filter((row) => !leftToDo(row)).length} of ${rows.length} are done.`;
  $("left-out").replaceChildren();
  for (const problem of problems) add($("left-out"), "p", `Left out: ${problem}`);
}

onpageshow = onfocus = showCohort;
