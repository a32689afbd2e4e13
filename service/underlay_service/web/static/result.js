// A job's result on the page.
import { subcarriersOf } from "./arrays.js";
import { drawFixedCharts, drawSubcarriers } from "./charts.js";
import { beamsAsCsv, download } from "./files.js";
import { byId, element, primariesOf } from "./form.js";
import { drawMask, windowsOf } from "./mask-chart.js";
import { drawPattern } from "./pattern-chart.js";
import { isMean, sectorOf } from "./pattern.js";

const OBJECTIVES = { weighted_sum_rate: "Weighted sum rate", proportional_fair: "Geometric mean rate", max_min: "Least rate", min_power: "Total power" };
let shown = null;

export function hideResult(why = "") {
  shown = null;
  byId("result").hidden = true;
  delete byId("result").dataset.job;
  byId("waiting").textContent = why;
}

function showSummary({ status, objective, relative_gap: gap, users, ...result }, request, id) {
  const { name, value, met_share } = objective ?? { name: "weighted_sum_rate", value: result.weighted_sum_rate, met_share: 1 };
  byId("status").textContent = status;
  byId("status").className = ["optimal", "converged"].includes(status) ? "" : "alarm";
  byId("objective-name").textContent = OBJECTIVES[name];
  byId("rate").replaceChildren(value.toPrecision(5), element("small", {}, name === "min_power" ? " linear" : " bit/s/Hz"));
  byId("gap").textContent = gap === null ? "no bound" : gap < 1e-3 ? gap.toExponential(1) : `${(100 * gap).toFixed(1)}%`;
  byId("served").textContent = `${users.filter((user) => user.rate).length} of ${users.length}`;
  byId("seconds").textContent = `${(1000 * result.solve_seconds).toFixed(1)} ms`;
  const notes = [
    request ? "" : `Job ${id.slice(0, 8)} was sent from elsewhere, so its input is not shown.`,
    met_share < 1 - 1e-6 ? `The guarantees are ${(100 * met_share).toFixed(1)}% met.` : "",
    ...result.warnings,
    (result.slots?.[0] ?? result).encoding_order ? "These rates need dirty-paper coding. For a radio without it, choose Best linear." : "",
  ];
  byId("warnings").textContent = notes.filter(Boolean).join(" ");
}

function offerPositions(id, count) {
  byId(id).replaceChildren(element("option", { value: "" }, "all"), ...Array.from({ length: count }, (_, at) => element("option", {}, String(at))));
  byId(id).parentElement.hidden = count < 2;
}

async function redraw() {
  if (!shown) return;
  const { result, request } = shown;
  const position = (id) => (byId(id).value === "" ? null : Number(byId(id).value));
  const view = { elevation: position("elevation") ?? 0, slot: position("slot"), subcarrier: position("subcarrier") };
  const [note] = await Promise.all([drawPattern(result, request, view), subcarriersOf(result) > 1 && drawSubcarriers(result, byId("figure").value)]);
  byId("pattern-note").textContent = note;
}

export async function showResult({ id, result }, request) {
  const mine = (shown = { result, request });
  showSummary(result, request, id);
  const [first] = primariesOf(request).filter((primary) => !isMean(primary)).map(sectorOf).filter(Boolean);
  byId("elevation").value = first ? (first.elevation[0] + first.elevation[1]) / 2 : 0;
  offerPositions("slot", result.slots?.length ?? 1);
  offerPositions("subcarrier", subcarriersOf(result));
  byId("slots").hidden = !result.slots;
  byId("subcarriers").hidden = subcarriersOf(result) < 2;
  byId("mask").hidden = !windowsOf(result, request).length;
  byId("history").hidden = !result.history;
  byId("save-request").hidden = !request;
  byId("waiting").textContent = "";
  byId("result").hidden = false;
  await Promise.all([drawFixedCharts(result, request), redraw(), byId("mask").hidden || drawMask(result, request)]);
  if (shown === mine) byId("result").dataset.job = id;
}

byId("result").onchange = redraw;
byId("save-beams").onclick = () => download("beams.csv", beamsAsCsv(shown.result));
byId("save-result").onclick = () => download("result.json", JSON.stringify(shown.result));
byId("save-request").onclick = () => download("request.json", JSON.stringify(shown.request));
