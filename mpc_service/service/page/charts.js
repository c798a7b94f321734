// Small line charts. Text goes in as text nodes, never as markup.
const WIDTH = 260, HEIGHT = 84, LEFT = 60, TOP = 7, BOTTOM = 76;
// A limit further off than this many times the signal's own range would flatten the signal.
const FAR = 20;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function number(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e6) ? value.toExponential(1) : String(Number(value.toPrecision(4)));
}

function range(values, limits, logarithmic) {
  const low = Math.min(...values), high = Math.max(...values);
  const reach = logarithmic ? Infinity : FAR * Math.max(high - low, Math.abs(low), Math.abs(high)) || Infinity;
  const near = limits.filter((limit) => limit >= low - reach && limit <= high + reach);
  return [Math.min(low, ...near), Math.max(high, ...near)];
}

// `values`, `troubled` and each of `limits` have one entry a tick; null is no value.
export function chart({ name, unit = "", values, limits, troubled, logarithmic = false }) {
  const usable = (value) => Number.isFinite(value) && (!logarithmic || value > 0);
  const warp = logarithmic ? Math.log10 : (value) => value;
  const [low, high] = range(values.filter(usable), limits.flat().filter(usable), logarithmic);
  const step = (WIDTH - LEFT) / values.length;
  const y = (value) =>
    high > low ? BOTTOM - ((warp(value) - warp(low)) / (warp(high) - warp(low))) * (BOTTOM - TOP) : HEIGHT / 2;

  function line(series, style) {
    const shown = (value) => usable(value) && value >= low && value <= high;
    const moves = series.map((value, k) =>
      shown(value) ? `${shown(series[k - 1]) ? "L" : "M"}${LEFT + k * step},${y(value)}h${step}` : "");
    return svg("path", { class: style, d: moves.join("") });
  }

  const bands = troubled.map((bad, k) => (bad ? `M${LEFT + k * step},0h${step}v${HEIGHT}h${-step}z` : ""));
  const labels = [...new Set([low, high])].filter(usable);
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": name },
    svg("path", { class: "trouble", d: bands.join("") }),
    ...labels.map((value) => svg("text", { x: LEFT - 4, y: y(value) + 3, "text-anchor": "end" }, number(value))),
    ...limits.map((series) => line(series, "limit")),
    line(values, "signal"));
  const caption = html("figcaption", {},
    html("span", { class: "name" }, name), html("b", {}, `${number(values.at(-1))} ${unit}`));
  return html("figure", {}, caption, picture);
}
