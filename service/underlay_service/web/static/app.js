// Ties the form, the API and the charts together.
import { ApiError, call, useKey } from "./api.js";
import { drawCharts } from "./charts.js";
import { parseFile, primariesOf, readRequest, showRequest } from "./form.js";

const byId = (id) => document.getElementById(id);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
const requests = [];
// A job does not return its request, so directions are known only for those sent from here.
const primariesByJob = new Map();
let followed = null;
let retryWithKey = null;

async function attempt(action) {
  byId("errors").replaceChildren();
  try {
    await action();
  } catch (error) {
    if (error.status === 401) {
      retryWithKey = action;
      byId("key-form").hidden = false;
      byId("key").focus();
    }
    const messages = error instanceof ApiError ? error.messages : [String(error)];
    byId("errors").replaceChildren(...messages.map((message) => element("li", message)));
  }
}

async function showResult({ id, result }) {
  const gap = result.relative_gap;
  byId("status").textContent = result.status;
  byId("rate").textContent = `${result.weighted_sum_rate.toPrecision(5)} bit/s/Hz`;
  byId("gap").textContent = gap === null ? "no bound" : gap < 1e-3 ? gap.toExponential(1) : `${(100 * gap).toFixed(1)}%`;
  byId("seconds").textContent = `${(1000 * result.solve_seconds).toFixed(1)} ms`;
  const coding = result.encoding_order ? ["These rates need dirty-paper coding. For a radio without it, choose Best linear."] : [];
  byId("warnings").textContent = [...result.warnings, ...coding].join(" ");
  byId("history-note").textContent = result.history ? "" : "This job kept no history.";
  const primaries = primariesByJob.get(id) ?? [];
  byId("pattern-note").textContent = primaries.length ? "Black: all beams. Dashed: each primary user's main direction." : "";
  byId("result").hidden = false;
  await drawCharts(result, primaries);
  byId("result").dataset.job = id;
}

async function follow(job) {
  const { id } = job;
  followed = id;
  byId("result").hidden ||= !job.result;
  try {
    while (followed === id && !job.finished_at) {
      const { iteration, relative_gap } = job.progress ?? {};
      byId("progress").textContent = job.status + (iteration ? `: iteration ${iteration}` : "") + (relative_gap ? `, gap ${relative_gap.toExponential(1)}` : "");
      byId("cancel").hidden = false;
      job = await call("GET", `v1/jobs/${id}`, { wait: 1 });
    }
  } finally {
    if (followed === id) {
      byId("progress").textContent = job.status === "cancelled" ? "Cancelled." : "";
      byId("cancel").hidden = true;
    }
  }
  if (followed === id && job.result) await showResult(job);
  await listJobs();
  if (job.error) throw new ApiError(0, [job.error.detail]);
}

async function solve() {
  const request = readRequest();
  byId("result").hidden = true;
  const job = await call("POST", "v1/jobs", { body: JSON.stringify(request), wait: 1 });
  primariesByJob.set(job.id, primariesOf(request));
  await follow(job);
}

async function listJobs() {
  const { jobs } = await call("GET", "v1/jobs?limit=8");
  byId("jobs").replaceChildren(...jobs.map((job) => {
    const open = element("button", job.id.slice(0, 8));
    open.onclick = () => attempt(async () => follow(await call("GET", `v1/jobs/${job.id}`)));
    const row = element("tr", "");
    row.append(element("td", ""), element("td", job.status), element("td", new Date(job.created_at).toLocaleTimeString()));
    row.firstChild.append(open);
    return row;
  }));
}

function offer(name, request) {
  requests.push(request);
  byId("example").append(element("option", name));
  byId("example").selectedIndex = requests.length - 1;
  showRequest(request);
}

async function openFile(file) {
  // The service judges the file's own bytes first: a browser would drop a repeated key unnoticed.
  const bytes = await file.arrayBuffer();
  const trial = await call("POST", "v1/jobs", { body: bytes });
  if (await call("DELETE", `v1/jobs/${trial.id}`)) await call("DELETE", `v1/jobs/${trial.id}`);
  offer(file.name, parseFile(bytes));
  await solve();
}

byId("problem").onsubmit = (event) => {
  event.preventDefault();
  attempt(solve);
};
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  useKey(byId("key").value);
  byId("key").value = "";
  byId("key-form").hidden = true;
  attempt(retryWithKey);
};
byId("cancel").onclick = () => attempt(() => call("DELETE", `v1/jobs/${followed}`));
byId("example").onchange = (event) => showRequest(requests[event.target.selectedIndex]);
byId("file").onchange = ({ target }) => {
  const [file] = target.files;
  if (file) attempt(() => openFile(file)).then(() => (target.value = ""));
};
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    const [file] = name === "drop" ? event.dataTransfer.files : [];
    if (file) attempt(() => openFile(file));
  });
}

await attempt(async () => {
  for (const [name, request] of Object.entries(await call("GET", "static/examples.json"))) offer(name, request);
});
await attempt(listJobs);
