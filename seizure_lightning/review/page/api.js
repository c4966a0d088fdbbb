// Talking to the server, and what both of the app's pages need. Users' text only ever becomes textContent.

const $ = (id) => document.getElementById(id);
const ownAddress = new URLSearchParams(location.search);
let recordingName = ownAddress.get("recording");

// Returns an address on the server, with the token and this page's recording.
function addressOf(path, parameters = {}) {
  const recording = recordingName === null ? {} : { recording: recordingName };
  return `${path}?${new URLSearchParams({ token: ownAddress.get("token"), ...recording, ...parameters })}`;
}

async function request(name, parameters, options) {
  let response;
  try {
    response = await fetch(addressOf(`/api/${name}`, parameters), options);
  } catch {
    throw new Error("The server does not answer. Start the command again, and open its new address.");
  }
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const ask = (name, parameters) => request(name, parameters);
const tell = (name, body) => request(name, {}, { method: "POST", body: JSON.stringify(body), keepalive: true });
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

// Appends a new element with some text to `parent`, and returns it.
function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

// Shows a message that stays until it is clicked away.
function complain(message) {
  $("problem").textContent = message;
  $("problem").hidden = false;
  $("problem").onclick = () => { $("problem").hidden = true; };
}
onunhandledrejection = (event) => {
  event.preventDefault();
  complain(event.reason.message);
};

// Returns seconds as h:mm:ss.
function elapsed(seconds) {
  const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${twoDigits((seconds / 60) % 60)}:${twoDigits(seconds % 60)}`;
}
