// Ties the form, the API and the charts together.
import { ApiError, call, useKey } from "./api.js";
import { parseRequest, refuseChannels } from "./files.js";
import { byId, element, markFaults, readRequest, showRequest } from "./form.js";
import { hideResult, showResult } from "./result.js";

const offered = [];
// A job does not return its request, so that is known only for those sent from here.
const sentByJob = new Map();
// It counts the changes of input. An answer that was asked for before the last one is dropped.
let turn = 0;
let followed = null;
let retryWithKey = null;

function newTurn(why) {
  hideResult(why);
  byId("progress").textContent = "";
  byId("cancel").hidden = true;
  return ++turn;
}

async function attempt(action) {
  const mine = newTurn();
  const current = () => mine === turn;
  byId("errors").replaceChildren();
  markFaults([]);
  try {
    await action(current);
  } catch (error) {
    if (error.status === 401) {
      retryWithKey = action;
      byId("key-form").hidden = false;
      byId("key").focus();
    }
    if (current()) report(error);
  }
}

function report(error) {
  const messages = error instanceof ApiError ? error.messages : [String(error)];
  byId("errors").replaceChildren(...messages.map((message) => element("li", { className: message.startsWith("underlay ") ? "command" : "" }, message)));
  markFaults(error.faults ?? []);
}

async function follow(job, current) {
  const { id } = job;
  try {
    while (current() && !job.finished_at) {
      const { iteration, relative_gap } = job.progress ?? {};
      byId("progress").textContent = job.status + (iteration ? `: iteration ${iteration}` : "") + (relative_gap ? `, gap ${relative_gap.toExponential(1)}` : "");
      followed = id;
      byId("cancel").hidden = false;
      job = await call("GET", `v1/jobs/${id}`, { wait: 1 });
    }
  } finally {
    if (current()) {
      byId("progress").textContent = job.status === "cancelled" ? "Cancelled." : "";
      byId("cancel").hidden = true;
    }
  }
  if (current() && job.result) await showResult(job, sentByJob.get(id)?.request ?? null);
  await listJobs();
  if (job.error) throw new ApiError(0, [job.error.detail]);
}

async function solve(current) {
  const sent = { request: readRequest(), source: byId("example").selectedIndex };
  byId("progress").textContent = "Solving";
  try {
    const job = await call("POST", "v1/jobs", { body: JSON.stringify(sent.request), wait: 1 });
    sentByJob.set(job.id, sent);
    await follow(job, current);
  } finally {
    if (current() && byId("progress").textContent === "Solving") byId("progress").textContent = "";
  }
}

async function reopen(id, current) {
  const job = await call("GET", `v1/jobs/${id}`);
  if (!current()) return;
  const { request, source = -1 } = sentByJob.get(id) ?? {};
  choose(source, request);
  await follow(job, current);
}

async function listJobs() {
  const { jobs } = await call("GET", "v1/jobs?limit=8");
  byId("jobs").replaceChildren(...jobs.map((job) => {
    const open = element("button", { onclick: () => attempt((current) => reopen(job.id, current)) }, job.id.slice(0, 8));
    return element("tr", {}, ...[open, job.status, new Date(job.created_at).toLocaleTimeString()].map((content) => element("td", {}, content)));
  }));
}

function offer(name, request, about) {
  offered.push({ request, about });
  byId("example").append(element("option", {}, name));
}

// With neither, the form is put away.
function choose(source, request = offered[source]?.request) {
  byId("example").selectedIndex = source;
  byId("about").textContent = offered[source]?.about ?? "";
  byId("fields").hidden = !request;
  if (request) showRequest(request);
}

async function openFile(file, current) {
  choose(-1);
  await refuseChannels(file);
  // The service judges the file's own bytes first: a browser would drop a repeated key unnoticed.
  const bytes = await file.arrayBuffer();
  const trial = await call("POST", "v1/jobs", { body: bytes });
  if (await call("DELETE", `v1/jobs/${trial.id}`)) await call("DELETE", `v1/jobs/${trial.id}`);
  offer(file.name, parseRequest(bytes));
  if (!current()) return;
  choose(offered.length - 1);
  await solve(current);
}

byId("problem").onsubmit = (event) => {
  event.preventDefault();
  if (!byId("fields").hidden) attempt(solve);
};
byId("fields").oninput = ({ target }) => {
  target.removeAttribute("aria-invalid");
  newTurn("The input has changed: press Solve.");
};
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  useKey(byId("key").value);
  byId("key").value = "";
  byId("key-form").hidden = true;
  attempt(retryWithKey);
};
byId("cancel").onclick = () => call("DELETE", `v1/jobs/${followed}`).catch(report);
byId("example").onchange = ({ target }) => {
  choose(target.selectedIndex);
  attempt(solve);
};
byId("file").onchange = ({ target }) => {
  const [file] = target.files;
  if (file) attempt((current) => openFile(file, current)).then(() => (target.value = ""));
};
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    const [file] = name === "drop" ? event.dataTransfer.files : [];
    if (file) attempt((current) => openFile(file, current));
  });
}

await attempt(async () => {
  for (const [name, { request, about }] of Object.entries(await call("GET", "static/examples.json"))) offer(name, request, about);
});
if (offered.length) {
  choose(0);
  await attempt(solve);
}
