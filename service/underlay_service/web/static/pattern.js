// Power against azimuth, from the request's array.
import { decode, flatten, isGiven, numbers } from "./arrays.js";

const STEP_DEG = 0.25;
// Of more beams or rows than these, evenly spread subcarriers are taken.
const MOST_BEAMS = 1500;
const MOST_ROWS = 64;
const radians = (degrees) => (degrees * Math.PI) / 180;

// Positions in wavelengths, and a polarisation each. Without an array, a line half a wavelength apart.
export function antennasOf(array, count) {
  const all = [...Array(count).keys()];
  if (isGiven(array?.positions)) {
    const flat = numbers(array.positions);
    const labels = isGiven(array.polarisations) ? flatten(array.polarisations) : all.map(() => 0);
    const kinds = [...new Set(labels)];
    return all.map((n) => ({ at: flat.slice(3 * n, 3 * n + 3), layer: kinds.indexOf(labels[n]) }));
  }
  const [columns = isGiven(array) ? 1 : count] = numbers(array?.columns);
  const [rows = 1] = numbers(array?.rows);
  const [across = 0.5, down = across] = numbers(array?.spacing);
  return all.map((n) => ({ at: [0, across * (Math.floor(n / rows) % columns), -down * (n % rows)], layer: Math.floor(n / (rows * columns)) }));
}

export function sectorOf({ direction }) {
  if (!isGiven(direction)) return null;
  const span = (value) => {
    const [first = 0, last = first] = numbers(value);
    return [first, last];
  };
  return { azimuth: span(direction.azimuth_deg), elevation: span(direction.elevation_deg) };
}

export class Cut {
  constructor(antennas, elevation, sectors) {
    // A flat array's back mirrors its front.
    const flat = antennas.every(({ at }) => at[0] === antennas[0].at[0]);
    this.reach = flat && sectors.every(({ azimuth }) => azimuth.every((end) => Math.abs(end) <= 90)) ? 90 : 180;
    this.degrees = Array.from({ length: (2 * this.reach) / STEP_DEG + 1 }, (_, step) => step * STEP_DEG - this.reach);
    this.layers = [...new Set(antennas.map(({ layer }) => layer))].map((own) => [...antennas.keys()].filter((n) => antennas[n].layer === own));
    const [level, up] = [Math.cos(radians(elevation)), Math.sin(radians(elevation))];
    this.steering = this.degrees.map(radians).map((azimuth) => {
      const phases = antennas.map(({ at: [x, y, z] }) => 2 * Math.PI * (level * (x * Math.cos(azimuth) + y * Math.sin(azimuth)) + up * z));
      return [Float64Array.from(phases, Math.cos), Float64Array.from(phases, Math.sin)];
    });
  }

  // Adds weight * |sum_n x_n exp(j sign phase_n)|^2 for each polarisation, for the x that begins at `start`.
  add(total, { re, im }, { start, stride, sign, weight }) {
    this.steering.forEach(([cos, sin], angle) => {
      for (const layer of this.layers) {
        let [sumRe, sumIm] = [0, 0];
        for (const n of layer) {
          const at = start + n * stride;
          sumRe += re[at] * cos[n] - sign * im[at] * sin[n];
          sumIm += sign * re[at] * sin[n] + im[at] * cos[n];
        }
        total[angle] += weight * (sumRe ** 2 + sumIm ** 2);
      }
    });
  }

  // Each user's power, over these slots and subcarriers.
  radiated(slots, subcarriers) {
    const beams = slots.flatMap(({ users }) => users.flatMap((user) => flatten(user.stream_powers))).filter(Boolean).length;
    const every = subcarriers.length > 1 ? Math.ceil(beams / MOST_BEAMS) : 1;
    const taken = subcarriers.filter((_, at) => at % every === 0);
    const each = slots[0].users.map((_, user) => {
      const total = this.degrees.map(() => 0);
      for (const { share, users } of slots.filter((slot) => slot.users[user].power)) {
        const [columns, powers] = [decode(users[user].beamformers), flatten(users[user].stream_powers)];
        const [antennas, streams] = columns.shape.slice(-2);
        for (const f of taken) {
          powers.slice(f * streams, (f + 1) * streams).forEach((power, s) => {
            if (power) this.add(total, columns, { start: f * antennas * streams + s, stride: streams, sign: 1, weight: share * power });
          });
        }
      }
      return total;
    });
    return { each, every };
  }

  // The azimuth from which a primary user with a channel hears most.
  mainDirection(primary) {
    const form = ["channel", "h_o", "covariance"].find((name) => isGiven(primary[name]));
    const array = decode(primary[form]);
    const antennas = array.shape.at(-1) ?? 1;
    const rows = array.re.length / antennas;
    const total = this.degrees.map(() => 0);
    for (let row = 0; row < rows; row += Math.ceil(rows / MOST_ROWS)) {
      this.add(total, array, { start: row * antennas, stride: 1, sign: form === "h_o" ? 1 : -1, weight: 1 });
    }
    return this.degrees[total.indexOf(Math.max(...total))];
  }
}
