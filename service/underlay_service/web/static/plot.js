// What all charts share.

export const [BLUE, RED, GREY] = ["#1f66b3", "#b3261e", "#566574"];
export const USER_COLOURS = ["#1f66b3", "#2a9d6f", "#d98a1c", "#8659b5", "#1aa0b8", "#8a6d4f", "#c45fa0", "#7d8c2b"];
export const MOST_LABELS = 24;

// Plotly reads labels as HTML, and an id is someone's text.
export function label(text) {
  const characters = [...text];
  const short = characters.length > 20 ? `${characters.slice(0, 19).join("")}\u2026` : text;
  return short.replace(/[&<>$]/g, (character) => `&#${character.charCodeAt(0)};`);
}
export const userName = (user, at) => label(user.id ?? `user ${at}`);
export const primaryName = (primary, at) => label(String(primary.id ?? `primary ${at}`));

export function plot(id, traces, { xaxis, yaxis, ...layout }) {
  const axis = (settings) => ({ automargin: true, zeroline: false, fixedrange: true, ...settings });
  return Plotly.newPlot(id, traces, {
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

export const upright = (x, dash) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: RED, width: 1.5, dash } });
export const colourOf = (at) => USER_COLOURS[at % USER_COLOURS.length];
