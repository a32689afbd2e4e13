// EIRP against elevation, under its mask.
import { Antennas } from "./antennas.js";
import { isGiven, numbers, shapeOfArray, slotsOf, subcarriersOf } from "./arrays.js";
import { primariesOf } from "./form.js";
import { Pattern, isMean, sectorOf } from "./pattern.js";
import { BLUE, RED, plot } from "./plot.js";

const [ELEVATIONS, AZIMUTHS, BEYOND_DEG] = [111, 90, 20];
const decibels = (power) => 10 * Math.log10(power);
const gainDb = (gain) => (/db/i.test(gain) ? numbers(String(gain).replace(/db/i, ""))[0] : decibels(numbers(gain)[0] ?? 1));

// The band's means over the first one's azimuths. Those of an elevation_mask have their edges in their ids.
export function windowsOf({ constraints }, request) {
  const stated = primariesOf(request);
  const windows = constraints.primary_users.flatMap((limit, at) => {
    const primary = stated[at];
    if (primary) return isMean(primary) && !Array.isArray(limit.used) ? [{ limit, ...sectorOf(primary), gain: gainDb(primary.direction.gain) }] : [];
    if (!isGiven(request?.elevation_mask)) return [];
    const [, low, , high] = limit.id.split(" ");
    const azimuth_deg = isGiven(request.elevation_mask.azimuth_deg) ? request.elevation_mask.azimuth_deg : [-180, 180];
    return [{ limit, ...sectorOf({ direction: { azimuth_deg, elevation_deg: [low, high] } }), gain: 0 }];
  });
  return windows.filter(({ azimuth }) => String(azimuth) === String(windows[0].azimuth));
}

export function drawMask(result, request) {
  const [windows, slots] = [windowsOf(result, request), slotsOf(result)];
  const [first, last] = windows[0].azimuth;
  const edges = windows.flatMap(({ elevation }) => elevation);
  const [low, high] = [Math.max(-90, Math.min(...edges) - BEYOND_DEG), Math.min(90, Math.max(...edges) + BEYOND_DEG)];
  const elevations = Array.from({ length: ELEVATIONS }, (_, at) => low + ((high - low) * at) / (ELEVATIONS - 1));
  const azimuths = Array.from({ length: AZIMUTHS }, (_, at) => first + ((last - first) * (at + 0.5)) / AZIMUTHS);
  const antennas = new Antennas(request.array, shapeOfArray(slots[0].users[0].beamformers).at(-2));
  const pattern = new Pattern(antennas, elevations.flatMap((elevation) => azimuths.map((azimuth) => [azimuth, elevation])));
  const { total } = pattern.radiated(slots, [...Array(subcarriersOf(result)).keys()]);
  const physical = isGiven(request.elevation_mask) || /dbm|[\d\s]m?w/i.test([request.noise_power, request.total_power].join(" "));
  const offset = physical ? 30 : 0;
  const means = elevations.map((_, at) => total.slice(at * AZIMUTHS, (at + 1) * AZIMUTHS).reduce((sum, power) => sum + power) / AZIMUTHS);
  const steps = (name, field, line) => ({
    name, line, mode: "lines", x: windows.flatMap(({ elevation }) => [...elevation, null]),
    y: windows.flatMap(({ limit, gain }) => [...Array(2).fill(offset + decibels(limit[field]) - gain), null]),
  });
  return plot("mask-chart", [
    { name: "mean over the azimuth", mode: "lines", x: elevations, y: means.map((power) => offset + decibels(power)), line: { color: BLUE } },
    steps("mask", "limit", { color: RED }),
    steps("window's mean", "used", { color: "#1c2733", dash: "dash", width: 1 }),
  ], { xaxis: { title: { text: "elevation, degrees" } }, yaxis: { title: { text: `${physical ? "dBm" : "dB"} over the band` } }, showlegend: true });
}
