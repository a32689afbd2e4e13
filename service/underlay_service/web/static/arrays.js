// Reads the wire's complex arrays, and turns them into power against angle.

export const DEGREES = Array.from({ length: 361 }, (_, step) => step / 2 - 90);
// More subcarriers than this are sampled.
const MOST_SUBCARRIERS = 16;

const flatten = (value) => [value].flat(Infinity);
const shapeOf = (value) => (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);
const plain = (entry) => String(entry).normalize("NFKC").replace(/[\u2212\u2010-\u2014]/g, "-").replace(/[\s()*]/g, "");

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
  const numbers = (part) => flatten(part).map((entry) => (typeof entry === "number" ? entry : Number(plain(entry))));
  const [re, imaginary] = [numbers(real), value.im ?? value.imag];
  return { shape: shapeOf(real), re, im: imaginary === undefined ? re.map(() => 0) : numbers(imaginary) };
}

// Adds weight * |sum_n x_n exp(j sign pi n sin(angle))|^2, for the x that starts at `start`.
function addPower(total, { re, im }, { start, stride, antennas, sign, weight }) {
  DEGREES.forEach((degrees, at) => {
    const phase = sign * Math.PI * Math.sin((degrees * Math.PI) / 180);
    const [cos, sin] = [Math.cos(phase), Math.sin(phase)];
    let [sumRe, sumIm] = [0, 0];
    for (let n = antennas - 1; n >= 0; n--) {
      const next = sumRe * cos - sumIm * sin + re[start + n * stride];
      sumIm = sumRe * sin + sumIm * cos + im[start + n * stride];
      sumRe = next;
    }
    total[at] += weight * (sumRe ** 2 + sumIm ** 2);
  });
}

export function radiatedPower(user) {
  const beams = decode(user.beamformers);
  const [antennas, streams] = beams.shape.slice(-2);
  const powers = flatten(user.stream_powers);
  const total = DEGREES.map(() => 0);
  const subcarriers = powers.length / streams;
  for (let f = 0; f < subcarriers; f += Math.ceil(subcarriers / MOST_SUBCARRIERS)) {
    for (let s = 0; s < streams; s++) {
      const weight = powers[f * streams + s];
      if (weight) addPower(total, beams, { start: f * antennas * streams + s, stride: streams, antennas, sign: 1, weight });
    }
  }
  return total;
}

// The angle from which a primary user hears most.
export function mainDirection(primary) {
  const form = ["channel", "h_o", "covariance"].find((name) => primary[name] != null && flatten(primary[name]).length);
  const array = decode(primary[form]);
  const antennas = array.shape.at(-1) ?? 1;
  const rows = array.re.length / antennas;
  const total = DEGREES.map(() => 0);
  for (let row = 0; row < rows; row += Math.ceil(rows / (4 * MOST_SUBCARRIERS))) {
    addPower(total, array, { start: row * antennas, stride: 1, antennas, sign: form === "h_o" ? 1 : -1, weight: 1 });
  }
  return DEGREES[total.indexOf(Math.max(...total))];
}
