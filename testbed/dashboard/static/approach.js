// Deviation needles and the approach profile.

import { modeClass } from "./aircraft.js";
import { byId, clamp, distance, facts, fixed, lengthText, scaleText, show, svg } from "./dom.js";

const FULL_SCALE_DDM = { lateral: 0.155, vertical: 0.175 };
const FULL_SCALE_UNITS = 48; // the outermost dot in index.html
const RUNWAY_SHOWN_M = 1200;
const NOISE_M = 3;
const MULTIROTOR = "M-13-9h10v1.5h-4V-6H7v-1.5H3V-9h10v1.5H9V-4H4l2 4H4L2-3h-4l-2 3h-2l2-4h-5v-3.5h-4z";
const PLANE = "M13 1q0-3.5-6-3.5H-6l-4-6h-3l1.5 8.5q1 2.5 6 2.5H-2l-3 4h3l6-4h6q3 0 3-1.5z";

// A needle shows where the path is: left of the course (positive) puts it to the right, above the path puts it low.
function moveNeedle(axis, ddm) {
  const needle = byId(`${axis}-needle`);
  const offset = FULL_SCALE_UNITS * clamp(ddm / FULL_SCALE_DDM[axis], -1, 1);
  needle.style.visibility = ddm == null ? "hidden" : "visible";
  needle.style.transform = `translate${axis === "lateral" ? "X" : "Y"}(${offset || 0}px)`;
}

function signed(metres, positive, negative) {
  if (metres == null) return "–";
  const size = Math.abs(metres);
  if (size < 0.005) return "0.00 m";
  return `${size < 100 ? lengthText(size, "m") : distance(size)} ${metres < 0 ? negative : positive}`;
}

// Stretches of the track that share a mode and an availability. None is joined across a time without a position.
export function legs(rows, key) {
  const found = [];
  const placed = (row) => row?.[key]?.every((value) => value != null);
  rows.forEach((row, index) => {
    if (!placed(row)) return;
    const style = row.available ? modeClass(row.mode) : "lost";
    const joined = !row.gap && placed(rows[index - 1]);
    if (found.at(-1)?.style !== style || !joined) found.push({ style, places: joined ? [rows[index - 1][key]] : [] });
    found.at(-1).places.push(row[key]);
  });
  return found;
}

// Kilometres of a shallow path, with the height stretched to fit.
function runwayFrame({ glide_path_deg, crossing_height_m }, now, width, floor) {
  const slope = Math.tan((glide_path_deg * Math.PI) / 180);
  const stepM = [1000, 2000, 5000, 10000].find((step) => 5 * step >= (now?.to_threshold_m ?? 0)) ?? 20000;
  const farM = 5.2 * stepM;
  const end = (share) => [farM, share * (crossing_height_m + farM * slope)];
  const touchdown = [-crossing_height_m / slope, 0];
  return {
    x: (toM) => ((farM - toM) / (farM + RUNWAY_SHOWN_M)) * width,
    y: (heightM) => floor - (heightM / end(1.25)[1]) * floor,
    path: [touchdown, end(1)], sector: [touchdown, end(1.25), end(0.75)], pavedM: [0, -RUNWAY_SHOWN_M],
    ticksM: [0, 1, 2, 3, 4].map((n) => n * stepM),
  };
}

// A steep or vertical path, at its true angle.
function padFrame({ glide_path_deg, crossing_height_m, course_width_m }, now, width, floor) {
  const angle = (glide_path_deg * Math.PI) / 180;
  const neededM = Math.max(1.2 * (now?.height_m ?? 0), (1.6 * Math.abs(now?.to_threshold_m ?? 0) * floor) / width, 2 * crossing_height_m, course_width_m);
  const topM = [2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000].find((metres) => metres >= neededM) ?? 5000;
  const farM = (topM * width) / floor;
  return {
    x: (toM) => (glide_path_deg > 60 ? 0.5 : 0.7) * width - (toM * floor) / topM,
    y: (heightM) => floor - (heightM / topM) * floor,
    path: [[0, 0], [0, crossing_height_m], [farM * Math.cos(angle), crossing_height_m + farM * Math.sin(angle)]], sector: [],
    pavedM: [1, -1].map((side) => side * Math.max(course_width_m, topM / 40)),
    ticksM: [0, topM, -topM],
  };
}

function drawProfile(approach, history, now) {
  const node = byId("profile");
  const { width, height } = node.getBoundingClientRect();
  const floor = Math.max(height - 19, 1);
  const { x, y, path, sector, pavedM, ticksM } = (approach.to_pad ? padFrame : runwayFrame)(approach, now, Math.max(width, 1), floor);
  const points = (places) => places.map(([toM, upM]) => `${x(toM).toFixed(1)},${y(upM).toFixed(1)}`).join(" ");
  const placed = history.filter((row) => row.place_m?.every((value) => value != null));
  // Only the run towards the runway belongs in a profile, not the rest of a circuit.
  const turned = placed.findLastIndex((row, index) => index && row.place_m[0] > placed[index - 1].place_m[0] + NOISE_M);
  const flown = history.slice(Math.max(history.indexOf(placed[turned]), 0));
  const lift = approach.glide_path_deg > 60 ? 0 : 5; // from the symbol's underside to its origin
  const facing = turned > 0 && turned === placed.length - 1 ? -1 : 1;
  show(
    node,
    svg("polygon", { class: "sector", points: points(sector) }),
    svg("polyline", { class: "path", points: points(path) }),
    svg("path", { class: "ground", d: `M0 ${floor + 1}H${width}` }),
    svg("path", { class: "runway", d: `M${x(pavedM[0])} ${floor + 2}H${x(pavedM[1])}` }),
    ticksM.map((toM) => svg("text", { x: x(toM), y: height - 2 }, toM ? scaleText(Math.abs(toM)) : "0")),
    legs(flown, "place_m").map(({ style, places }) => svg("polyline", { class: `trail ${style}`, points: points(places) })),
    now?.height_m != null && svg("path", {
      class: "plane", d: approach.glide_path_deg > 60 ? MULTIROTOR : PLANE,
      transform: `translate(${clamp(x(now.to_threshold_m), 13, width - 14)} ${clamp(y(now.height_m) - lift, 9, floor - lift)}) scale(${facing} 1)`,
    }),
  );
}

export function drawApproach(aircraft, history, lost) {
  const approach = aircraft?.approach;
  show(byId("approach-name"), approach && `${approach.name} · ${approach.glide_path_deg}°${approach.to_pad ? ` · ${scaleText(2 * approach.course_width_m)} wide` : ""}`);
  byId("approach").hidden = !approach;
  if (!approach) return;
  const now = aircraft.solution?.deviations;
  const guided = !lost && aircraft.verdict.level === "good" ? now : null;
  const onPath = approach.to_pad || guided?.to_threshold_m > 0 ? guided : null; // a runway's glide path ends at the threshold
  moveNeedle("lateral", guided?.lateral_ddm);
  moveNeedle("vertical", onPath?.vertical_ddm);
  byId("flag").style.visibility = guided ? "hidden" : "visible";
  show(byId("deviations"), facts([
    [approach.glide_path_deg > 60 ? "Across" : "Course", signed(guided?.lateral_m, "left", "right")],
    [approach.glide_path_deg > 60 ? "Along" : "Glide path", signed(onPath?.vertical_m, ...(approach.glide_path_deg > 60 ? ["long", "short"] : ["high", "low"]))],
    approach.to_pad
      ? ["From the centre", distance(guided && Math.hypot(guided.to_threshold_m, guided.lateral_m))]
      : [`${now?.to_threshold_m < 0 ? "Past" : "To"} threshold`, distance(now?.to_threshold_m && Math.abs(now.to_threshold_m))],
    ["Height", approach.to_pad ? distance(guided?.height_m) : fixed(now?.height_m, 0, "m")],
  ]));
  drawProfile(approach, history, now);
}
