// A request shown as a form, and the form read back as a request.

const POWERS = ["total_power", "per_antenna_power", "noise_power"];
const byId = (id) => document.getElementById(id);
const asText = (value) => [value ?? []].flat().join("; ");
let loaded = null;

export const primariesOf = (request) => [request.primary_users ?? []].flat();

export function showRequest(request) {
  loaded = request;
  for (const name of POWERS) byId(name).value = asText(request[name]);
  const bare = (text) => text.toLowerCase().replace(/[^a-z]/g, "");
  byId("precoding").selectedIndex = [...byId("precoding").options].findIndex((option) => bare(option.value) === bare(asText(request.precoding) || "dpc"));
  const fields = primariesOf(request).map((primary, at) => {
    const field = document.createElement("label");
    field.append(asText(primary.id) || `primary ${at}`, Object.assign(document.createElement("input"), { value: asText(primary.interference_limit), required: true }));
    return field;
  });
  byId("limits").replaceChildren(...fields);
  byId("primaries").hidden = !fields.length;
}

// Values go as they were typed: the service reads units, and names any mistake.
export function readRequest() {
  const precoding = byId("precoding").value;
  const request = { ...loaded, precoding, output: { history: true, covariances: false, arrays: "packed" } };
  for (const name of POWERS) {
    const text = byId(name).value.trim();
    request[name] = name === "per_antenna_power" && text.includes(";") ? text.split(";") : text || undefined;
  }
  const limits = byId("limits").querySelectorAll("input");
  request.primary_users = primariesOf(loaded).map((primary, at) => ({ ...primary, interference_limit: limits[at].value }));
  if (precoding !== "dpc") request.solver = { ...loaded.solver, method: undefined, step_size: undefined };
  return request;
}

export function parseFile(bytes) {
  const [first, second] = new Uint8Array(bytes);
  const encoding = first === 0xfe || first === 0 ? "utf-16be" : first === 0xff || second === 0 ? "utf-16le" : "utf-8";
  const plain = { "\u2212": "-", "\u00a0": " " };
  const text = new TextDecoder(encoding).decode(bytes);
  return JSON.parse(text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[\u2212\u00a0]/g, (found) => plain[found] ?? found));
}
