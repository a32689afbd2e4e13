// The request's array: where its antennas are, and what each radiates toward a direction.
import { flatten, isGiven, numbers } from "./arrays.js";

export const radians = (degrees) => (degrees * Math.PI) / 180;
const degrees = (angle) => (angle * 180) / Math.PI;
const numberOr = (value, usual) => numbers(value)[0] ?? usual;

// Positions in wavelengths, and a polarisation each. Without an array, a line half a wavelength apart.
function placesOf(array, count, column) {
  const all = [...Array(count).keys()];
  if (isGiven(array?.positions)) {
    const flat = numbers(array.positions);
    const labels = isGiven(array.polarisations) ? flatten(array.polarisations) : all.map(() => 0);
    const kinds = [...new Set(labels)];
    return all.map((n) => ({ at: flat.slice(3 * n, 3 * n + 3), layer: kinds.indexOf(labels[n]) }));
  }
  const [columns, rows] = [numberOr(array?.columns, isGiven(array) ? 1 : count), numberOr(array?.rows, 1)];
  const [across, down = across] = isGiven(array?.spacing) ? numbers(array.spacing) : [0.5, column.rows * column.spacing];
  const alongRows = /rows/i.test(array?.order);
  return all.map((n) => {
    const [y, z] = alongRows ? [n % columns, Math.floor(n / columns) % rows] : [Math.floor(n / rows) % columns, -(n % rows)];
    return { at: [0, across * y, down * z], layer: Math.floor(n / (rows * columns)) };
  });
}

function elementGain(element, [x, y, z]) {
  if (!isGiven(element)) return 1;
  const across = degrees(Math.atan2(y, x)) / numberOr(element.azimuth_beamwidth_deg, 65);
  const up = degrees(Math.atan2(z, Math.hypot(x, y))) / numberOr(element.elevation_beamwidth_deg, 65);
  const loss = Math.min(12 * (across ** 2 + up ** 2), numberOr(element.front_to_back_db, 30));
  return 10 ** ((numberOr(element.gain_dbi, 8) - loss) / 10);
}

function columnGain({ rows, spacing, tilt }, height) {
  const half = Math.PI * spacing * (height + Math.sin(tilt));
  return Math.abs(Math.sin(half)) < 1e-9 ? rows : (Math.sin(rows * half) / Math.sin(half)) ** 2 / rows;
}

export class Antennas {
  constructor(array, count) {
    const rows = numberOr(array?.subarray?.rows, 1);
    this.column = { rows, spacing: rows > 1 ? numberOr(array.subarray.spacing, 0.5) : 0.5, tilt: radians(numberOr(array?.subarray?.tilt_deg, 0)) };
    [this.element, this.tilt] = [array?.element, radians(numberOr(array?.tilt_deg, 0))];
    this.places = placesOf(array, count, this.column);
    this.layers = [...new Set(this.places.map(({ layer }) => layer))].map((own) => [...this.places.keys()].filter((n) => this.places[n].layer === own));
    // Then its back mirrors its front.
    this.isFlat = !isGiven(this.element) && !this.tilt && this.places.every(({ at }) => at[0] === this.places[0].at[0]);
  }

  // The real and imaginary parts of each antenna's response toward these angles, in degrees.
  steering(azimuth, elevation) {
    const [level, up] = [Math.cos(radians(elevation)), Math.sin(radians(elevation))];
    const [ahead, cos, sin] = [level * Math.cos(radians(azimuth)), Math.cos(this.tilt), Math.sin(this.tilt)];
    const toward = [ahead * cos - up * sin, level * Math.sin(radians(azimuth)), ahead * sin + up * cos];
    const amplitude = Math.sqrt(elementGain(this.element, toward) * columnGain(this.column, toward[2]));
    const phases = this.places.map(({ at }) => 2 * Math.PI * (at[0] * toward[0] + at[1] * toward[1] + at[2] * toward[2]));
    return [Math.cos, Math.sin].map((part) => Float64Array.from(phases, (phase) => amplitude * part(phase)));
  }
}
