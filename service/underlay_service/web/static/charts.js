// The charts of a result. `request` is null for a job that was sent from elsewhere.
import { numbers, slotsOf, subcarriersOf } from "./arrays.js";
import { listOf } from "./form.js";
import { BLUE, MOST_LABELS, RED, colourOf, label, plot, primaryName, upright, userName } from "./plot.js";

const BLUES = [[0, "#eaf2fb"], [1, "#0b3f7a"]];
const FULLEST_SHOWN = 12;

function namedRows(names) {
  const few = names.length <= MOST_LABELS;
  const ticks = few ? { tickvals: [...names.keys()], ticktext: names, ticksuffix: " " } : { title: { text: "user" } };
  return { yaxis: { autorange: "reversed", ticklabelstandoff: 6, ...ticks }, height: Math.max(250, 20 * Math.min(names.length, few ? MOST_LABELS : 16) + 60) };
}

function bars(id, rows, xaxis, { marks = [], ...layout } = {}) {
  const y = rows.map((_, at) => at);
  const column = (name) => rows.map((row) => row[name]);
  const trace = {
    type: "bar", showlegend: false, orientation: "h", y, x: column("value"), text: column("text"), textposition: "auto",
    hovertext: rows.map((row) => `${row.name}: ${row.text}`), hoverinfo: "text", marker: { color: column("colour") },
  };
  return plot(id, [trace, ...marks], { xaxis, ...namedRows(column("name")), ...layout });
}

function drawRates({ users }, request) {
  const rows = users.map((user, at) => ({ name: userName(user, at), value: user.rate, text: user.rate.toPrecision(3), colour: colourOf(at) }));
  const many = users.length > MOST_LABELS;
  const marks = [["min_rate", "guarantee", RED], ["max_rate", "all it has to send", "#1c2733"]].map(([field, name, color]) => {
    const points = listOf(request?.users).map((user, at) => [numbers(user[field])[0], at]).filter(([rate]) => rate);
    const [rates, owners] = [0, 1].map((which) => points.map((point) => point[which]));
    const marker = { symbol: many ? "line-ew" : "line-ns", size: many ? 6 : 20, line: { color, width: many ? 1.5 : 3 } };
    return { name, x: many ? owners : rates, y: many ? rates : owners, mode: "markers", marker };
  }).filter(({ x }) => x.length);
  const rates = { title: { text: "bit/s/Hz" }, rangemode: "nonnegative" };
  if (!many) return bars("rates-chart", rows, rates, { marks, showlegend: marks.length > 0 });
  const columns = {
    type: "bar", showlegend: false, y: rows.map((row) => row.value), marker: { color: BLUE },
    hovertext: rows.map((row) => `${row.name}: ${row.text}`), hoverinfo: "text",
  };
  return plot("rates-chart", [columns, ...marks], { xaxis: { title: { text: "user" } }, yaxis: rates, bargap: 0, showlegend: marks.length > 0 });
}

const fromZero = (z) => ({ zmin: 0, zmax: Math.max(...z.map((row) => Math.max(...row))) });

function drawSlots({ users, slots }) {
  const edges = slots.reduce((sums, { share }) => [...sums, sums.at(-1) + 100 * share], [0]);
  const names = users.map(userName);
  const z = users.map((_, at) => slots.map((slot) => slot.users[at].rate || null));
  const trace = {
    type: "heatmap", x: edges, z, ...fromZero(z), xgap: 1, ygap: names.length > MOST_LABELS ? 0 : 1,
    colorscale: BLUES, colorbar: { thickness: 10, title: { text: "bit/s/Hz", side: "right" } }, hoverongaps: false, hovertemplate: "%{z:.3g} bit/s/Hz<extra></extra>",
  };
  return plot("slots-chart", [trace], { xaxis: { title: { text: "% of the time" }, range: [0, 100], showgrid: false }, ...namedRows(names) });
}

const decibels = (power) => (power ? 10 * Math.log10(power) : null);
const BY_SUBCARRIER = {
  sinr: ["best SINR, dB", (sent) => decibels(Math.max(...sent.flatMap(({ sinrs }) => sinrs)))],
  power: ["power, dB", (sent) => decibels(sent.reduce((sum, { share, powers }) => sum + share * powers.reduce((a, b) => a + b), 0))],
  streams: ["streams", (sent) => sent.reduce((sum, { share, powers }) => sum + share * powers.filter(Boolean).length, 0) || null],
};

export function drawSubcarriers(result, figure) {
  const [text, measure] = BY_SUBCARRIER[figure];
  const z = result.users.map((_, at) => Array.from({ length: subcarriersOf(result) }, (__, f) => measure(
    slotsOf(result).map(({ share, users }) => ({ share, sinrs: users[at].stream_sinrs[f], powers: users[at].stream_powers[f] })),
  )));
  const scale = figure === "streams" ? fromZero(z) : {};
  const trace = {
    type: "heatmap", z, ...scale, colorscale: [[0, "#bcd6f2"], BLUES[1]], colorbar: { thickness: 10, title: { text, side: "right" } },
    hoverongaps: false, hovertemplate: "subcarrier %{x}: %{z:.3g}<extra></extra>",
  };
  const xaxis = { title: { text: "subcarrier" }, showgrid: false, ...(z[0].length < 12 ? { dtick: 1 } : {}) };
  return plot("subcarriers-chart", [trace], { xaxis, ...namedRows(result.users.map(userName)) });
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
    ...(constraints.power_groups ?? []).map((limit, at) => row(label(limit.id ?? `group ${at}`), limit)),
    ...constraints.primary_users.map((limit, at) => row(primaryName(limit, at), limit)),
    ...(antennas.length > 8 ? [{ ...fullest, name: `fullest of ${antennas.length} antennas` }] : antennas),
  ];
  const many = rows.length > MOST_LABELS;
  const shown = many ? rows.toSorted((a, b) => b.value - a.value).slice(0, FULLEST_SHOWN) : rows;
  const text = `use, % of the limit${many ? `: the fullest of ${rows.length}` : ""}`;
  return bars("limits-chart", shown, { title: { text }, range: [0, 104] }, { shapes: [upright(100, "solid")] });
}

function drawHistory({ history, upper_bound, objective }) {
  const entries = history ?? [];
  let best = 0;
  const line = (name, color, y) => ({ name, x: entries.map((entry) => entry.iteration), y, mode: "lines+markers", line: { color } });
  const traces = [line(objective ? "each round's rate" : "best feasible rate", BLUE, entries.map((entry) => (best = Math.max(objective ? 0 : best, entry.weighted_sum_rate))))];
  if (upper_bound !== null) traces.push(line("upper bound", RED, entries.map((entry) => entry.upper_bound)));
  const xaxis = { title: { text: "iteration" }, ...(entries.length < 12 ? { dtick: 1 } : {}) };
  return plot("history-chart", traces, { xaxis, yaxis: { title: { text: "weighted bit/s/Hz" } }, showlegend: true });
}

export function drawFixedCharts(result, request) {
  return Promise.all([drawRates(result, request), drawLimits(result), drawHistory(result), result.slots && drawSlots(result)]);
}
