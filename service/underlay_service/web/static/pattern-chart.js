// The beam pattern, with the primary users in it.
import { Antennas } from "./antennas.js";
import { shapeOfArray, slotsOf, subcarriersOf } from "./arrays.js";
import { listOf, primariesOf } from "./form.js";
import { Cut, isMean, sectorOf } from "./pattern.js";
import { MOST_LABELS, RED, USER_COLOURS, colourOf, plot, primaryName, upright, userName } from "./plot.js";

const FLOOR_DB = -60;

// `slot` and `subcarrier` are positions, or null for all. It resolves to a note on what is drawn.
export async function drawPattern(result, request, { elevation, slot, subcarrier }) {
  const { users } = result;
  const slots = slotsOf(result).filter((_, at) => (slot ?? at) === at);
  const primaries = primariesOf(request).map((primary, at) => ({ primary, name: primaryName(primary, at), sector: sectorOf(primary) }));
  const sectors = primaries.filter(({ primary, sector }) => sector && !isMean(primary));
  const antennas = new Antennas(request?.array, shapeOfArray(slots[0].users[0].beamformers).at(-2));
  const cut = new Cut(antennas, elevation, sectors.map(({ sector }) => sector));
  const { each, every, total } = cut.radiated(slots, subcarrier === null ? [...Array(subcarriersOf(result)).keys()] : [subcarrier]);
  const peak = Math.max(...total) || 1;
  const line = (name, power, style) => ({
    name, x: cut.degrees, y: power.map((value) => Math.max(FLOOR_DB, 10 * Math.log10(value / peak))), mode: "lines", line: style,
  });
  const own = users.length > USER_COLOURS.length ? [] : each.map((power, at) => ({ ...line(userName(users[at], at), power, { color: colourOf(at), width: 1 }), opacity: 0.55 }));

  const inCut = sectors.filter(({ sector }) => sector.elevation[0] <= elevation && elevation <= sector.elevation[1]);
  const spans = inCut.flatMap(({ name, sector: { azimuth: [first, last] } }) => [-720, -360, 0, 360, 720]
    .map((turn) => ({ name, x0: Math.max(first + turn, -cut.reach), x1: Math.min(last + turn, cut.reach) }))
    .filter(({ x0, x1 }) => x0 <= x1));
  const heard = primaries.filter(({ sector }) => !sector).slice(0, MOST_LABELS).map(({ primary, name }) => ({ name, x: cut.mainDirection(primary) }));
  const named = [...heard, ...spans.map(({ name, x0, x1 }) => ({ name, x: (x0 + x1) / 2 }))];
  // A name that would run into an earlier one is left out.
  const apart = (70 * 2 * cut.reach) / document.getElementById("pattern-chart").clientWidth;
  const labelled = named.filter(({ x }, at) => named.slice(0, at).every((other) => Math.abs(other.x - x) > apart));
  await plot("pattern-chart", [...own, line("all beams", total, { color: "#1c2733", width: 2 })], {
    height: 280,
    xaxis: { title: { text: "azimuth, degrees" }, range: [-cut.reach, cut.reach], dtick: cut.reach / 3, tickangle: 0 },
    yaxis: { title: { text: "dB from the peak" }, range: [FLOOR_DB, 3] },
    margin: { l: 10, r: 14, t: 22, b: 10 },
    shapes: [
      ...heard.map(({ x }) => upright(x, "dash")),
      ...spans.map(({ x0, x1 }) => ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: RED, opacity: 0.2, line: { color: RED, width: 1 } })),
    ],
    annotations: labelled.map(({ name, x }) => ({ x, y: 1, yref: "paper", yanchor: "bottom", showarrow: false, text: name, font: { color: RED } })),
  });
  return [
    listOf(request?.array).length ? "" : `${request ? "The request has no array" : "Its array is not known here"}: this assumes a line, half a wavelength apart.`,
    "Black: all beams.",
    spans.length ? "Shaded: a protected sector." : "",
    heard.length ? "Dashed: where a primary user hears most." : "",
    inCut.length < sectors.length ? `Sectors at other elevations: ${sectors.length - inCut.length}.` : "",
    every > 1 ? `From one subcarrier in ${every}.` : "",
  ].filter(Boolean).join(" ");
}
