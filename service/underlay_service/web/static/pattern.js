// Power toward a list of directions.
import { decode, flatten, isGiven, numbers } from "./arrays.js";

const STEP_DEG = 0.25;
// Of more beams times directions, or of more rows, than these, evenly spread subcarriers are taken.
const MOST_FIELDS = 2e6;
const MOST_ROWS = 64;

export function sectorOf({ direction }) {
  if (!isGiven(direction)) return null;
  const span = (value) => {
    const [first = 0, last = first] = numbers(value);
    return [first, last];
  };
  return { azimuth: span(direction.azimuth_deg), elevation: span(direction.elevation_deg) };
}

export const isMean = ({ direction }) => /mean/i.test(direction?.statistic);

export class Pattern {
  // Each direction is an azimuth and an elevation, in degrees.
  constructor(antennas, directions) {
    this.layers = antennas.layers;
    this.steering = directions.map((angles) => antennas.steering(...angles));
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
    const every = subcarriers.length > 1 ? Math.ceil((beams * this.steering.length) / MOST_FIELDS) || 1 : 1;
    const taken = subcarriers.filter((_, at) => at % every === 0);
    const each = slots[0].users.map((_, user) => {
      const total = this.steering.map(() => 0);
      for (const { share, users } of slots.filter((slot) => slot.users[user].power)) {
        const [columns, powers] = [decode(users[user].beamformers), flatten(users[user].stream_powers)];
        const [antennas, streams] = columns.shape.slice(-2);
        for (const f of taken) {
          powers.slice(f * streams, (f + 1) * streams).forEach((power, s) => {
            if (power) this.add(total, columns, { start: f * antennas * streams + s, stride: streams, sign: 1, weight: (share * power * subcarriers.length) / taken.length });
          });
        }
      }
      return total;
    });
    return { each, every, total: this.steering.map((_, at) => each.reduce((sum, power) => sum + power[at], 0)) };
  }
}

// Against azimuth, at one elevation.
export class Cut extends Pattern {
  constructor(antennas, elevation, sectors) {
    const reach = antennas.isFlat && sectors.every(({ azimuth }) => azimuth.every((end) => Math.abs(end) <= 90)) ? 90 : 180;
    const degrees = Array.from({ length: (2 * reach) / STEP_DEG + 1 }, (_, step) => step * STEP_DEG - reach);
    super(antennas, degrees.map((azimuth) => [azimuth, elevation]));
    [this.reach, this.degrees] = [reach, degrees];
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
