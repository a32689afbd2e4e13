// A request shown as a form, and the form read back as a request.
import { isGiven, numbers, shapeOfArray } from "./arrays.js";

const POWERS = ["total_power", "per_antenna_power", "noise_power"];
const ERRORS = ["error_variance", "error_covariance"];
export const byId = (id) => document.getElementById(id);
export const element = (tag, fields, ...children) => {
  const made = Object.assign(document.createElement(tag), fields);
  made.append(...children);
  return made;
};
export const listOf = (value) => [value ?? []].flat();
export const primariesOf = (request) => listOf(request?.primary_users);
const asText = (value) => listOf(value).join("; ");
let loaded = null;

// Each input carries the pointer of its field, by which it is read back and marked.
const inputAt = (pointer) => byId("problem").querySelector(`[data-pointer="${CSS.escape(pointer)}"]`);
const typed = (pointer) => inputAt(pointer).value.trim() || undefined;
const typedList = (pointer) => (typed(pointer)?.includes(";") ? typed(pointer).split(";") : typed(pointer));

function input(pointer, value, fields) {
  const made = element("input", { value: asText(value), ...fields });
  made.dataset.pointer = pointer;
  return made;
}

function select(id, given) {
  const bare = (text) => text.toLowerCase().replace(/[^a-z0-9]/g, "");
  byId(id).selectedIndex = Math.max(0, [...byId(id).options].findIndex((option) => bare(option.value) === bare(asText(given))));
}

function protectionOf(primary) {
  if (isGiven(primary.direction)) return "";
  if (isGiven(primary.outage_probability)) return `, but for ${+(100 * numbers(primary.outage_probability)[0]).toPrecision(3)}% of the time`;
  if (numbers(primary.error_radius)[0]) return ", for any error within its radius";
  return hasErrors(primary) ? ", on average" : "";
}

const hasErrors = (receiver) => Boolean(numbers(receiver.error_variance)[0]) || isGiven(receiver.error_covariance);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

function sizeOf(request) {
  const shapes = listOf(request.users).map((user) => shapeOfArray(user.channel));
  const widths = [...new Set(shapes.map((shape) => shape.at(-2) ?? 1))].sort((a, b) => a - b);
  const others = primariesOf(request).flatMap((primary) => [["channel", 3], ["covariance", 3], ["h_o", 2]]
    .filter(([form, axes]) => isGiven(primary[form]) && shapeOfArray(primary[form]).length === axes)
    .map(([form]) => shapeOfArray(primary[form])[0]));
  return [
    `${count(shapes.length, "user")} with ${[...widths.slice(0, -1), count(widths.at(-1), "antenna")].join(" or ")}`,
    count(shapes[0].at(-1) ?? 1, "transmit antenna"),
    count(Math.max(1, ...shapes.map((shape) => shape.at(-3) ?? 1), ...others), "subcarrier"),
    count(primariesOf(request).length, "primary user"),
  ].join(", ");
}

export function showRequest(request) {
  loaded = request;
  byId("size").textContent = sizeOf(request);
  for (const name of POWERS) byId(name).value = asText(request[name]);
  for (const name of ["precoding", "objective"]) select(name, request[name]);
  const ownRadio = isGiven(request.radio) && typeof request.radio !== "string";
  byId("radio").querySelector('[value="own"]').hidden = !ownRadio;
  select("radio", ownRadio ? "own" : request.radio);
  byId("time_sharing").checked = /^(1|on|t|true|y|yes)$/i.test(asText(request.time_sharing));
  byId("user_errors").checked = true;
  byId("user_errors").parentElement.hidden = !listOf(request.users).some(hasErrors);
  byId("limits").replaceChildren(...primariesOf(request).flatMap((primary, at) => {
    const [name, pointer] = [asText(primary.id) || `primary ${at}`, `/primary_users/${at}`];
    const limit = element("label", {}, name + protectionOf(primary), input(`${pointer}/interference_limit`, primary.interference_limit));
    if (!isGiven(primary.direction)) return [limit];
    return [limit, element("label", {}, "its azimuth: from; to", input(`${pointer}/direction/azimuth_deg`, primary.direction.azimuth_deg))];
  }));
  byId("primaries").hidden = !primariesOf(request).length;
  byId("users").replaceChildren(...listOf(request.users).map((user, at) => {
    const name = asText(user.id) || `user ${at}`;
    const cell = (field, placeholder) => element("td", {}, input(`/users/${at}/${field}`, user[field], { placeholder, ariaLabel: `${field} of ${name}` }));
    return element("tr", {}, element("td", {}, name), cell("weight", "1"), cell("min_rate", "none"));
  }));
  byId("fields").hidden = false;
}

// Values go as they were typed: the service reads units, and names any mistake.
export function readRequest() {
  const [precoding, radio] = [byId("precoding").value, byId("radio").value];
  const request = {
    ...loaded,
    precoding,
    objective: byId("objective").value,
    time_sharing: byId("time_sharing").checked,
    radio: radio === "own" ? loaded.radio : radio || undefined,
    output: { history: true, covariances: false, arrays: "packed" },
    total_power: typed("/total_power"),
    per_antenna_power: typedList("/per_antenna_power"),
    noise_power: typed("/noise_power"),
  };
  const exact = byId("user_errors").checked ? {} : Object.fromEntries(ERRORS.map((name) => [name, undefined]));
  request.users = listOf(loaded.users).map((user, at) => ({ ...user, ...exact, weight: typed(`/users/${at}/weight`), min_rate: typed(`/users/${at}/min_rate`) }));
  request.primary_users = primariesOf(loaded).map((primary, at) => ({
    ...primary,
    interference_limit: typed(`/primary_users/${at}/interference_limit`),
    direction: isGiven(primary.direction) ? { ...primary.direction, azimuth_deg: typedList(`/primary_users/${at}/direction/azimuth_deg`) } : undefined,
  }));
  if (precoding !== "dpc") request.solver = { ...loaded.solver, method: undefined, step_size: undefined };
  return request;
}

// Marks the input of each fault, or of the nearest field around it, and clears all other marks.
export function markFaults(faults) {
  for (const marked of byId("problem").querySelectorAll("[aria-invalid]")) marked.removeAttribute("aria-invalid");
  const inputs = faults.map(({ pointer }) => {
    const steps = pointer.replace(/^\/users\/\d+\/error_.*/, "/user_errors").split("/");
    return steps.map((_, cut) => inputAt(steps.slice(0, steps.length - cut).join("/"))).find(Boolean);
  }).filter(Boolean);
  for (const each of inputs) {
    each.setAttribute("aria-invalid", "true");
    each.closest("details")?.setAttribute("open", "");
  }
  inputs[0]?.focus();
}
