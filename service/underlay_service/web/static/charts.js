// The four charts of a result.
import { DEGREES, mainDirection, radiatedPower } from "./arrays.js";

const [BLUE, RED, GREY] = ["#1f66b3", "#b3261e", "#566574"];
const USER_COLOURS = ["#1f66b3", "#2a9d6f", "#d98a1c", "#8659b5", "#1aa0b8", "#8a6d4f", "#c45fa0", "#7d8c2b"];
const FLOOR_DB = -60;
const MOST_LABELS = 24;

// Plotly reads labels as HTML, and an id is someone's text.
function label(text) {
  const characters = [...text];
  const short = characters.length > 20 ? `${characters.slice(0, 19).join("")}\u2026` : text;
  return short.replace(/[&<>$]/g, (character) => `&#${character.charCodeAt(0)};`);
}
const userName = (user, at) => label(user.id ?? `user ${at}`);
const primaryName = (primary, at) => label(String(primary.id ?? `primary ${at}`));

function plot(id, traces, { xaxis, yaxis, ...layout }) {
  const axis = (settings) => ({ automargin: true, zeroline: false, fixedrange: true, ...settings });
  return Plotly.react(id, traces, {
    height: 250,
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: GREY },
    showlegend: false,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: axis(xaxis),
    yaxis: axis(yaxis),
    ...layout,
  }, { displayModeBar: false, responsive: true });
}

function bars(id, rows, xaxis, shapes = []) {
  const y = rows.map((_, at) => at);
  const column = (name) => rows.map((row) => row[name]);
  const trace = {
    type: "bar", orientation: "h", y, x: column("value"), text: column("text"), textposition: "auto",
    hovertext: rows.map((row) => `${row.name}: ${row.text}`), hoverinfo: "text", marker: { color: column("colour") },
  };
  const ticks = rows.length <= MOST_LABELS ? { tickvals: y, ticktext: column("name"), ticksuffix: " " } : {};
  const height = Math.max(250, 20 * Math.min(rows.length, MOST_LABELS) + 60);
  return plot(id, [trace], { xaxis, yaxis: { autorange: "reversed", ticklabelstandoff: 6, ...ticks }, shapes, height });
}

const upright = (x, dash) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: RED, width: 1.5, dash } });
const colourOf = (at) => USER_COLOURS[at % USER_COLOURS.length];

function drawRates({ users }) {
  const rows = users.map((user, at) => ({ name: userName(user, at), value: user.rate, text: user.rate.toPrecision(3), colour: colourOf(at) }));
  return bars("rates-chart", rows, { title: { text: "bit/s/Hz" }, rangemode: "nonnegative" });
}

function drawLimits({ constraints }) {
  const row = (name, { limit, used, active }) => {
    const value = limit ? (100 * Math.max(...[used].flat())) / limit : 0;
    return { name, value, text: limit ? `${value.toFixed(1)}%` : "exact null", colour: active ? BLUE : "#9db8d6" };
  };
  const antennas = constraints.per_antenna_power.map((limit, at) => row(`antenna ${at}`, limit));
  const fullest = antennas.reduce((most, next) => (next.value > most.value ? next : most), antennas[0]);
  const rows = [
    ...(constraints.total_power ? [row("total power", constraints.total_power)] : []),
    ...(constraints.power_groups ?? []).map((limit, at) => row(limit.id ?? `group ${at}`, limit)),
    ...constraints.primary_users.map((limit, at) => row(primaryName(limit, at), limit)),
    ...(antennas.length > 8 ? [{ ...fullest, name: `fullest of ${antennas.length} antennas` }] : antennas),
  ];
  return bars("limits-chart", rows, { title: { text: "use, % of the limit" }, range: [0, 104] }, [upright(100, "solid")]);
}

function drawHistory({ history, upper_bound }) {
  const entries = history ?? [];
  let best = 0;
  const line = (name, color, y) => ({ name, x: entries.map((entry) => entry.iteration), y, mode: "lines+markers", line: { color } });
  const traces = [line("best feasible rate", BLUE, entries.map((entry) => (best = Math.max(best, entry.weighted_sum_rate))))];
  if (upper_bound !== null) traces.push(line("upper bound", RED, entries.map((entry) => entry.upper_bound)));
  const xaxis = { title: { text: "iteration" }, ...(entries.length < 12 ? { dtick: 1 } : {}) };
  return plot("history-chart", traces, { xaxis, yaxis: { title: { text: "weighted bit/s/Hz" } }, showlegend: true });
}

function drawPattern({ users, slots }, primaries) {
  const each = users.map((_, at) => (slots ?? [{ share: 1, users }]).reduce(
    (sum, slot) => radiatedPower(slot.users[at]).map((power, angle) => sum[angle] + slot.share * power),
    DEGREES.map(() => 0),
  ));
  const total = DEGREES.map((_, angle) => each.reduce((sum, power) => sum + power[angle], 0));
  const peak = Math.max(...total) || 1;
  const line = (name, power, style) => ({
    name, x: DEGREES, y: power.map((value) => Math.max(FLOOR_DB, 10 * Math.log10(value / peak))), mode: "lines", line: style,
  });
  const own = users.length > USER_COLOURS.length ? [] : each.map((power, at) => ({ ...line(userName(users[at], at), power, { color: colourOf(at), width: 1 }), opacity: 0.55 }));
  const directions = primaries.slice(0, MOST_LABELS).map(mainDirection);
  return plot("pattern-chart", [...own, line("all beams", total, { color: "#1c2733", width: 2 })], {
    xaxis: { title: { text: "degrees from broadside" }, range: [-90, 90], dtick: 30, tickangle: 0 },
    yaxis: { title: { text: "dB from the peak" }, range: [FLOOR_DB, 3] },
    margin: { l: 10, r: 14, t: 22, b: 10 },
    shapes: directions.map((degrees) => upright(degrees, "dash")),
    annotations: directions.map((x, at) => ({
      x, y: 1, yref: "paper", yanchor: "bottom", showarrow: false, text: primaryName(primaries[at], at), font: { color: RED },
    })),
  });
}

export function drawCharts(result, primaries) {
  return Promise.all([drawRates(result), drawLimits(result), drawHistory(result), drawPattern(result, primaries)]);
}
