// The plots against time.

import { MODES, modeClass } from "./aircraft.js";
import { byId, clamp, clockText, dateText, html, lengthText, show, svg } from "./dom.js";

const theme = getComputedStyle(document.body);
const colour = (name) => theme.getPropertyValue(`--${name}`).trim();
const font = (pixels, weight = 400) => `${weight} ${pixels}px ${theme.fontFamily}`;

const DAY_S = 86400;
const STEPS_S = [15, 30, 60, 120, 300, 900, 1800, 3600, 10800, 21600, ...[0.5, 1, 2, 7, 14, 30, 91, 182].map((days) => days * DAY_S)];

function tickText(timeS, stepS) {
  if (!(timeS > 0)) return "";
  return stepS >= DAY_S || (stepS > 3600 && timeS % DAY_S === 0) ? dateText(timeS).slice(5) : clockText(timeS).slice(0, stepS > 300 ? 5 : 8);
}

// Columns for uPlot, with a break wherever rows are missing.
function columns(rows, getters) {
  const broken = rows.flatMap((row, index) =>
    index && row.gap ? [{ time_s: rows[index - 1].time_s + 0.01, blank: true }, { time_s: row.time_s - 0.01, blank: true }, row] : [row]);
  return [broken.map((row) => row.time_s), ...getters.map((get) => broken.map((row) => (row.blank ? null : get(row) ?? null)))];
}

// Joining gives each table the others' times. Those that fall in one of its breaks must not bridge it.
const KEEP_BREAKS = 2;
const joined = (tables) => uPlot.join(tables, tables.map((table) => table.map(() => KEEP_BREAKS)));

// With a `knee`, the vertical scale is linear up to about there and compressed above, so that large values leave small ones readable.
class TimePlot {
  constructor(id, { knee, ticks, decorate = () => {}, onCursor = () => {} }) {
    this.node = byId(id);
    const axis = { font: font(12), stroke: () => colour("muted"), grid: { stroke: () => colour("faint") }, ticks: { show: false } };
    // uPlot remembers the canvas's font and colours, so ours must not outlast the drawing.
    const decorated = (plot) => {
      plot.ctx.save();
      decorate(plot);
      drawMarkers(plot, this.markers ?? []);
      plot.ctx.restore();
    };
    this.options = {
      padding: [8, 32, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { time: false, range: () => this.timesS }, y: { ...(knee && { distr: 4, asinh: knee }), range: () => [this.bottom, this.top] } },
      axes: [
        { ...axis, size: 22, space: 75, incrs: STEPS_S, values: (_, timesS, __, ___, stepS) => timesS.map((timeS) => tickText(timeS, stepS)) },
        { ...axis, size: 36, ...(ticks && { splits: () => ticks.filter((value) => value < this.top), filter: (_, splits) => splits }) },
      ],
      hooks: { draw: [decorated], setCursor: [onCursor] },
    };
  }

  draw(lines, data, endS, spanS, top, bottom = 0) {
    this.bottom = bottom;
    this.timesS = [(endS ?? 0) - spanS, endS ?? 0];
    this.top = top;
    const size = { width: this.node.clientWidth, height: this.node.clientHeight };
    const key = JSON.stringify([lines, size, colour("ink")]);
    if (key !== this.key) {
      this.key = key;
      this.plot?.destroy();
      const series = [{}, ...lines.map(({ paint, shaded, width, dash }) => ({
        points: { show: false }, stroke: colour(paint), fill: shaded && `${colour(paint)}22`, width, dash: dash?.map((n) => n * devicePixelRatio),
      }))];
      this.plot = new uPlot({ ...this.options, ...size, series }, data, this.node);
    } else this.plot.setData(data);
  }
}

function legendEntry({ label, paint, width, dash = [] }, value) {
  const line = svg("path", { d: "M0 4h22", stroke: colour(paint), "stroke-width": width, "stroke-dasharray": dash.join(" ") });
  return html("li", {}, svg("svg", { width: 22, height: 8 }, line), label, value && html("b", {}, value));
}

function write(context, text, x, y, fill, align) {
  Object.assign(context, { font: font(12 * devicePixelRatio, 700), fillStyle: fill, textAlign: align, textBaseline: "middle" });
  Object.assign(context, { strokeStyle: colour("card"), lineWidth: 3 * devicePixelRatio, lineJoin: "round" });
  context.setLineDash([]);
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

// A line at each landing and each press of a demo's button.
function drawMarkers(plot, markers) {
  const { ctx, bbox } = plot;
  const shown = markers.map(({ time_s, marker }) => [plot.valToPos(time_s, "x", true), marker]).filter(([x]) => x >= bbox.left && x <= bbox.left + bbox.width);
  shown.forEach(([x, text], index) => {
    ctx.fillStyle = colour("muted");
    ctx.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    const side = x > bbox.left + bbox.width / 2 ? -1 : 1;
    if (index < shown.length - 3) return;
    write(ctx, text, x + side * 4 * devicePixelRatio, bbox.top + (8 + 14 * (index % 3)) * devicePixelRatio, colour("ink"), side < 0 ? "right" : "left");
  });
}

const within = (rows, endS, spanS) => rows.filter((row) => row.time_s >= endS - spanS && row.time_s <= endS);

// Vertical protection

const PROTECTION_LINES = [
  { label: "Error", paint: "ink", shaded: true, width: 1.25, get: (row) => row.error_m && Math.abs(row.error_m) },
  { label: "VAL", paint: "bad", width: 2, dash: [10, 4], get: (row) => row.val_m },
  { label: "Receiver's own fix", paint: "good", width: 1.5, dash: [6, 2], get: (row) => row.checked_vpl_m },
  { label: "SFCS", paint: "sfcs", width: 2, dash: [2, 3], get: (row) => row.vpl_m.sfcs },
  // Beside what smoothing alone would give, the carrier filter can be seen to converge.
  { label: "IFree smoothed", paint: "ifree", width: 1.5, dash: [2, 3], get: (row) => row.ifree_vpl_m.smoothed ?? (row.ifree_vpl_m.carrier == null ? row.vpl_m.ifree : null) },
  { label: "IFree carrier", paint: "ifree", width: 2.5, get: (row) => row.ifree_vpl_m.carrier },
  { label: "DFree", paint: "dfree", width: 2.5, get: (row) => row.vpl_m.dfree },
];
let flown = [];
let flownLines = [];

// Stretches of one state. Each lasts until the next begins, or else only as far as its own last row.
function stretches(rows) {
  const found = [];
  for (const row of rows) {
    const state = row.misleading ? "misleading" : row.available ? row.mode : "unavailable";
    const name = Object.hasOwn(MODES, state) ? `${MODES[state]}${row.integers ? ", fixed" : row.estimator === "carrier" ? ", carrier" : ""}` : state;
    if (found.length && !row.gap) found.at(-1).untilS = row.time_s;
    if (row.gap || found.at(-1)?.name !== name) found.push({ name, paint: modeClass(state) || "lost", fromS: row.time_s, untilS: row.time_s });
  }
  return found;
}

// A band above the plot names the mode that was in use. It is hatched where nothing is known.
function drawModeBand(plot) {
  const { ctx, bbox } = plot;
  const parts = stretches(flown).map(({ name, paint, fromS, untilS }) => {
    const [left, right] = [fromS, untilS].map((timeS) => plot.valToPos(timeS, "x"));
    ctx.fillStyle = paint === "lost" ? `${colour("bad")}22` : `${colour(paint)}0d`;
    ctx.fillRect(bbox.left + left * devicePixelRatio, bbox.top, (right - left) * devicePixelRatio, bbox.height);
    const style = { left: `${left}px`, width: `${right - left}px` };
    const title = `${name}, ${clockText(fromS)} to ${clockText(untilS)}`;
    return html("span", { class: paint, style, title, "data-from-s": fromS, "data-until-s": untilS }, right - left > name.length * 8 && name);
  });
  Object.assign(byId("band").style, { marginLeft: `${bbox.left / devicePixelRatio}px`, width: `${bbox.width / devicePixelRatio}px` });
  show(byId("band"), parts);
}

// Shows the values under the pointer, or else the newest.
function drawProtectionLegend(plot) {
  const index = plot.cursor.idx ?? plot.data[0].length - 1;
  const entries = flownLines.map((line, column) => legendEntry(line, lengthText(plot.data[column + 1]?.[index])));
  show(byId("protection-legend"), entries.reverse());
}

const protection = new TimePlot("protection-plot", {
  knee: 0.2, ticks: [0, 0.2, 0.5, 1, 2, 5, 10, 20, 40], decorate: drawModeBand, onCursor: drawProtectionLegend,
});

export function drawProtection(history, markers, endS, spanS) {
  protection.markers = markers;
  flown = within(history, endS, spanS);
  const usedSfcs = flown.some((row) => row.mode === "sfcs" && row.available);
  flownLines = PROTECTION_LINES.filter(({ label, get }) => (label === "SFCS" ? usedSfcs : flown.some((row) => get(row) != null)));
  // VAL is always in view. VPLs are huge at start-up, and those may run off the top.
  const limitM = Math.max(0.5, ...flown.map((row) => row.val_m ?? 0));
  const largestM = Math.max(0, ...flown.slice(flown.length >> 2).flatMap((row) => [row.vpl_m.dfree ?? 0, row.vpl_m.ifree ?? 0]));
  const topM = clamp(1.1 * largestM, 1.3 * limitM, Math.max(1.3 * limitM, 30));
  protection.draw(flownLines, columns(flown, flownLines.map(({ get }) => get)), endS, spanS, topM);
  drawProtectionLegend(protection.plot);
}

// Ionosphere rate

const QUIET = { label: "each satellite, on the ground", paint: "edge", width: 1 };
const TRIPPED = { label: "one that tripped", paint: "ifree", width: 2.25 };
const AIMED_AT = { label: "one that a button hit", paint: "dfree", width: 3 };
const AIRBORNE = { label: "the aircraft's largest", paint: "ink", width: 1.75, dash: [2, 3] };
let peaks = [];

function drawThreshold(plot) {
  const { ctx, bbox } = plot;
  const y = plot.valToPos(1, "y", true);
  ctx.fillStyle = `${colour("bad")}0f`;
  ctx.fillRect(bbox.left, bbox.top, bbox.width, y - bbox.top);
  ctx.fillStyle = colour("bad");
  ctx.fillRect(bbox.left, y - devicePixelRatio, bbox.width, 2 * devicePixelRatio);
  write(ctx, "threshold", bbox.left + 5 * devicePixelRatio, y - 9 * devicePixelRatio, colour("bad"), "left");
  // The names of those that tripped go in the right margin, from the highest down.
  const line = 13 * devicePixelRatio;
  let lowest = -Infinity;
  peaks.slice(0, 8).forEach(({ name, share }, index, all) => {
    const leavingRoom = bbox.top + bbox.height - (all.length - 1 - index) * line;
    lowest = clamp(plot.valToPos(Math.min(share, iono.top), "y", true), lowest + line, leavingRoom);
    write(ctx, name, bbox.left + bbox.width + 4 * devicePixelRatio, lowest, colour(TRIPPED.paint), "left");
  });
}

const iono = new TimePlot("iono-plot", { knee: 0.7, ticks: [0, 0.5, 1, 2, 4, 8, 16, 32, 64], decorate: drawThreshold });

export function drawIono(groundHistory, flightHistory, markers, endS, spanS) {
  iono.markers = markers;
  const rows = within(groundHistory, endS, spanS);
  const highest = new Map();
  for (const [name, share] of rows.flatMap((row) => Object.entries(row.shares))) highest.set(name, Math.max(highest.get(name) ?? 0, share));
  const kinds = [QUIET, TRIPPED, AIMED_AT]; // each is drawn over those before it
  const kind = (name) => (markers.some(({ marker }) => marker.endsWith(`(${name})`)) ? 2 : +(highest.get(name) > 1));
  const names = [...highest.keys()].sort().sort((a, b) => kind(a) - kind(b));
  const latest = (name) => rows.findLast((row) => name in row.shares).shares[name];
  peaks = names.filter((name) => highest.get(name) > 1).map((name) => ({ name, share: latest(name) })).sort((a, b) => b.share - a.share);
  const air = columns(within(flightHistory, endS, spanS), [(row) => row.iono_share]);
  const data = joined([columns(rows, names.map((name) => (row) => row.shares[name])), air]);
  const lines = [...names.map((name) => kinds[kind(name)]), AIRBORNE];
  iono.draw(lines, data, endS, spanS, clamp((markers.length ? 3 : 1.25) * Math.max(0, ...highest.values(), ...air[1]), 1.5, 128));
  show(byId("iono-legend"), [...new Set([QUIET, TRIPPED, ...lines])].map((line) => legendEntry(line)));
}

// The station's history

const PAST = {
  availability: new TimePlot("past-availability", { ticks: [0, 50, 100] }),
  vpl: new TimePlot("past-vpl", { knee: 0.3, ticks: [0, 0.5, 2, 10, 40] }),
  iono: new TimePlot("past-iono", {}),
  signal: new TimePlot("past-signal", {}),
};
const ANTENNA_LINES = [["dfree"], ["ifree", [6, 2]], ["sfcs", [2, 2]], ["good", [8, 3, 2, 3]]];

export function drawPast({ service, antennas }) {
  const [startS, endS] = [service.time_s[0], service.end_s.at(-1)];
  const middles = (table) => table.time_s.map((timeS, index) => (timeS + table.end_s[index]) / 2);
  const largest = (values) => Math.max(0, ...values.flat());
  const draw = (plot, lines, data, top, bottom) => {
    const drawn = lines.map((line) => ({ width: 1.75, ...line }));
    plot.draw(drawn, data, endS, endS - startS, top, bottom);
    show(plot.node.nextSibling, drawn.filter(({ label }) => label).map((line) => legendEntry(line)));
  };
  const timesS = middles(service);
  const shares = [service.uptime, service.auto_availability].map((column) => column.map((share) => share && 100 * share));
  draw(PAST.availability, [{ label: "uptime", paint: "edge", width: 4 }, { label: "service", paint: "good" }], [timesS, ...shares], 105);
  const levels = Object.keys(MODES).map((mode) => service[`${mode}_vpl_m`]);
  const modes = Object.entries(MODES).map(([paint, label], index) => ({ label, paint, dash: ANTENNA_LINES[index][1] }));
  draw(PAST.vpl, modes, [timesS, ...levels], clamp(1.1 * largest(levels), 11, 60));
  draw(PAST.iono, [{ paint: "ink" }], [timesS, service.iono_rate_mm_s], 1.1 * Math.max(5, largest(service.iono_rate_mm_s)));
  const receivers = [...new Set(antennas.receiver)].sort();
  const antennaS = middles(antennas);
  const stepS = Math.max(0, ...antennas.time_s.map((timeS, index) => antennas.end_s[index] - timeS));
  const each = receivers.map((receiver) => {
    const rows = antennaS.map((time_s, index) => ({ time_s, index })).filter(({ index }) => antennas.receiver[index] === receiver);
    rows.forEach((row, n) => (row.gap = n > 0 && row.time_s - rows[n - 1].time_s > 2 * stepS));
    return columns(rows, [({ index }) => antennas.cn0_dbhz[index]]);
  });
  const strengths = antennas.cn0_dbhz.filter(Boolean);
  const lines = receivers.map((receiver, index) => ({ label: `antenna ${receiver}`, paint: ANTENNA_LINES[index][0], dash: ANTENNA_LINES[index][1] }));
  draw(PAST.signal, lines, each.length ? joined(each) : [[]], Math.max(45, ...strengths) + 2, Math.min(40, ...strengths) - 2);
}
