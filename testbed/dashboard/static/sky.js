// The sky plot: north is up, and the zenith is the centre.

import { byId, fixed, html, show, svg } from "./dom.js";

const RADIUS = 134;
const SPACING = 27;
const ROOMY = 22; // more markers than this are drawn smaller
const ON_TOP = ["idle", "used", "limited", "excluded"];

function place(azimuthDeg, elevationDeg) {
  const radius = RADIUS * (1 - elevationDeg / 90);
  const angle = (azimuthDeg * Math.PI) / 180;
  return { x: radius * Math.sin(angle), y: -radius * Math.cos(angle) };
}

// Nudges markers apart until their names can be read. Neighbours move by a few degrees at most.
function spread(markers, size) {
  for (let round = 0; round < 16; round++) {
    markers.forEach((one, index) => {
      for (const other of markers.slice(index + 1)) {
        const [dx, dy] = [other.x - one.x || 0.1, other.y - one.y];
        const push = Math.max(0, (size * SPACING) / Math.hypot(dx, dy) - 1) / 2;
        [one.x, one.y, other.x, other.y] = [one.x - push * dx, one.y - push * dy, other.x + push * dx, other.y + push * dy];
      }
    });
  }
  return markers;
}

function shape(state) {
  const square = { x: -12.5, y: -12.5, width: 25, height: 25, rx: 2 };
  if (state === "limited") return svg("rect", square);
  return state === "excluded" ? svg("rect", { ...square, transform: "rotate(45)" }) : svg("circle", { r: 13.5 });
}

function satellite({ name, x, y, elevation_deg, state, why }, size) {
  return svg("g", { class: `satellite ${state}`, transform: `translate(${x.toFixed(0)} ${y.toFixed(0)}) scale(${size})` },
    svg("title", {}, `${name}, ${fixed(elevation_deg, 0)}° high: ${why || state}`),
    shape(state),
    svg("text", { y: 3.7 }, name));
}

export function drawSky({ satellites, constellations, ground, sky_of }) {
  show(byId("used-word"), sky_of ? "used" : "corrected");
  show(byId("screening"), ground.screening);
  const risen = satellites.filter((one) => one.azimuth_deg != null && one.elevation_deg != null && one.elevation_deg >= 0);
  risen.sort((one, other) => ON_TOP.indexOf(one.state) - ON_TOP.indexOf(other.state));
  const size = Math.max(0.8, Math.min(1, Math.sqrt(ROOMY / risen.length))).toFixed(2);
  show(byId("constellations"), constellations.map(({ letter, name, used }) => html("li", {}, html("b", {}, letter), `${name} ${used}`)));
  show(
    byId("sky-plot"),
    svg("circle", { class: "dome", r: RADIUS }),
    svg("path", { class: "ring", d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    [30, 60].map((degrees) => svg("circle", { class: "ring", r: RADIUS * (1 - degrees / 90) })),
    [30, 60].map((degrees) => svg("text", { class: "tick", ...place(0, degrees), dx: 12, dy: -3 }, `${degrees}°`)),
    [..."NESW"].map((letter, index) => svg("text", { class: "tick", ...place(90 * index, -6), dy: 4 }, letter)),
    spread(risen.map((one) => ({ ...one, ...place(one.azimuth_deg, one.elevation_deg) })), size).map((one) => satellite(one, size)),
  );
}
