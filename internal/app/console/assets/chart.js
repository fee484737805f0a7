// Draws one figure's recent past. Its scale starts at zero, and a break in the line is a time with no figure.

import { h, spaced } from './dom.js';
import { historySeconds } from './status.js';

const width = 300;
const height = 80;
const longestGap = 4;

function shape(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// runsOf returns the unbroken stretches of one figure, as points.
function runsOf(samples, key, top) {
  const now = Date.now() / 1000;
  const known = samples.filter((sample) => sample[key] != null);
  const runs = [];
  known.forEach((sample, i) => {
    const point = [width * (1 - (now - sample.time) / historySeconds), height * (1 - sample[key] / top)];
    // A run starts with its point twice, so that a lone one shows as a dot.
    if (i === 0 || sample.time - known[i - 1].time > longestGap) runs.push([point]);
    runs.at(-1).push(point);
  });
  return runs;
}

// chart plots samples[key], and samples[tail] if that names the 99th percentile. idle stands for a last figure of zero or none.
export function chart({ id, title, key, tail, format, leastTop, idle }, samples) {
  const peak = Math.max(0, ...samples.map((sample) => sample[tail ?? key] ?? 0));
  const top = leastTop * 2 ** Math.max(0, Math.ceil(Math.log2(peak / leastTop)));
  const last = samples.at(-1)[key];
  return h('figure', { class: 'card chart', id },
    h('figcaption', {}, h('h2', {}, title), h('strong', {}, !last && idle ? idle : format(last))),
    h('div', { class: 'axis' }, format(top), tail && spaced([h('span', { class: 'first' }, '— median'), h('span', { class: 'second' }, '— p99')])),
    shape('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title}, at most ${format(peak)}` },
      ...(tail ? runsOf(samples, tail, top) : []).map((points) => shape('polyline', { class: 'second', points: points.join(' ') })),
      ...runsOf(samples, key, top).flatMap((points) => [
        shape('polygon', { points: [[points[0][0], height], ...points, [points.at(-1)[0], height]].join(' ') }),
        shape('polyline', { points: points.join(' ') }),
      ])),
    h('div', { class: 'axis' }, h('span', {}, `${historySeconds / 60} min ago`), h('span', {}, 'now')));
}
