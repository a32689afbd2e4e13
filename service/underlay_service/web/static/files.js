// Files that come in, and files that go out.
import { ApiError } from "./api.js";
import { decode, flatten, slotsOf } from "./arrays.js";
import { element } from "./form.js";

function textOf(bytes) {
  const [first, second] = new Uint8Array(bytes);
  const encoding = first === 0xfe || first === 0 ? "utf-16be" : first === 0xff || second === 0 ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

// A file of channels needs its layout stated, which the command helps with.
export async function refuseChannels(file) {
  const head = textOf(await file.slice(0, 400).arrayBuffer());
  if (head.trimStart().startsWith("{") || (/\.json$/i.test(file.name) && !/^(MATLAB|.NUMPY|PK|.HDF)/.test(head))) return;
  const name = /^\w[\w.+-]*$/.test(file.name) ? file.name : "FILE";
  throw new ApiError(0, [
    `${file.name} is not a request. If it holds channels, this shows what is in it, and a command for each likely layout:`,
    `underlay solve ${name}`,
    "Add --save-request request.json to the right one, for one draw, and drop that file here.",
  ]);
}

export function parseRequest(bytes) {
  const plain = { "\u2212": "-", "\u00a0": " " };
  return JSON.parse(textOf(bytes).replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[\u2212\u00a0]/g, (found) => plain[found] ?? found));
}

// A row for each entry of the precoding matrix, whose columns carry their powers.
export function beamsAsCsv(result) {
  const lines = ["slot,user,subcarrier,stream,antenna,re,im"];
  slotsOf(result).forEach(({ users }, slot) => users.forEach((user, owner) => {
    const { re, im, shape } = decode(user.beamformers);
    const [antennas, streams] = shape.slice(-2);
    flatten(user.stream_powers).forEach((power, at) => {
      const [f, s] = [Math.floor(at / streams), at % streams];
      for (let n = 0; power && n < antennas; n++) {
        const entry = (f * antennas + n) * streams + s;
        lines.push([slot, owner, f, s, n, Math.sqrt(power) * re[entry], Math.sqrt(power) * im[entry]].join());
      }
    });
  }));
  return `${lines.join("\n")}\n`;
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
