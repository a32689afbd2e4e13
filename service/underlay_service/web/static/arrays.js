// Reads numbers and complex arrays in each form that the service takes.

export const flatten = (value) => [value].flat(Infinity);
const shapeOf = (value) => (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);
const plain = (entry) => String(entry).normalize("NFKC").replace(/[\u2212\u2010-\u2014]/g, "-").replace(/[\s()*]/g, "");

export const numbers = (value) => flatten(value ?? []).map((entry) => (typeof entry === "number" ? entry : Number(plain(entry))));
// As in MATLAB, an empty list is an absent field.
export const isGiven = (value) => flatten(value ?? []).length > 0;

function parseComplex(entry) {
  const text = plain(entry).replace("+-", "-");
  const imaginary = text.match(/([+-]?(?:[\d.]+(?:e[+-]?\d+)?)?)[ij]$/i);
  if (!imaginary) return [Number(text), 0];
  return [Number(text.slice(0, imaginary.index)), Number(/\d/.test(imaginary[1]) ? imaginary[1] : `${imaginary[1]}1`)];
}

export function decode(value) {
  if (value.base64 !== undefined) {
    const { buffer } = Uint8Array.from(atob(value.base64), (character) => character.charCodeAt(0));
    const parts = value.dtype.includes("128") ? new Float64Array(buffer) : new Float32Array(buffer);
    const half = (which) => parts.filter((_, at) => at % 2 === which);
    return { shape: flatten(value.shape).map(Number), re: half(0), im: half(1) };
  }
  const real = value.re ?? value.real;
  if (real === undefined) {
    const pairs = flatten(value).map(parseComplex);
    return { shape: shapeOf(value), re: pairs.map(([re]) => re), im: pairs.map(([, im]) => im) };
  }
  const [re, imaginary] = [numbers(real), value.im ?? value.imag];
  return { shape: shapeOf(real), re, im: imaginary === undefined ? re.map(() => 0) : numbers(imaginary) };
}

export function shapeOfArray(value) {
  return value.base64 === undefined ? shapeOf(value.re ?? value.real ?? value) : numbers(value.shape);
}

export const slotsOf = (result) => result.slots ?? [{ share: 1, users: result.users }];
export const subcarriersOf = (result) => {
  const { stream_powers } = slotsOf(result)[0].users[0];
  return Array.isArray(stream_powers[0]) ? stream_powers.length : 1;
};
