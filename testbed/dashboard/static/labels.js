// Places the labels of a drawing so that they cover neither each other nor the things that they name.

import { clamp, svg } from "./dom.js";

const LINE_PX = 14;
const LETTER_PX = 7.2;
const DIRECTIONS = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];

const overlap = (a, b) => Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;

// Each label has its thing's place and radius. The first have the first choice, and one that finds no room is left out.
export function placeLabels(labels, width, height) {
  const visible = labels.filter(({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height);
  const taken = visible.map(({ x, y }) => ({ x, y, halfWidth: 7, halfHeight: 7 }));
  return visible.map(({ x, y, radius, text, kind = "" }) => {
    const [halfWidth, halfHeight] = [(text.length * LETTER_PX) / 2, LINE_PX / 2];
    const boxes = [3, 3 + LINE_PX].flatMap((gap) => DIRECTIONS.map(([right, down]) => ({
      x: clamp(x + right * (radius + gap + halfWidth), halfWidth, width - halfWidth),
      y: clamp(y + down * (radius + gap + halfHeight), halfHeight, height - halfHeight),
      halfWidth, halfHeight,
    })));
    const box = boxes.find((one) => !taken.some((other) => overlap(one, other)));
    if (!box) return null;
    taken.push(box);
    return svg("text", { class: `label ${kind}`, x: box.x.toFixed(1), y: (box.y + 4).toFixed(1) }, text);
  });
}
