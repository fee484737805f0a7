// Draws one figure's recent past. Its scale starts at zero, and a break in the line is a time with no answer.

import { h } from './dom.js';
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

export function chart(title, samples, key, format, leastTop) {
  const peak = Math.max(...samples.map((sample) => sample[key]));
  const top = Math.max(leastTop, 2 ** Math.ceil(Math.log2(peak)));
  const now = Date.now() / 1000;
  const runs = [];
  samples.forEach((sample, i) => {
    if (i === 0 || sample.time - samples[i - 1].time > longestGap) runs.push([]);
    runs.at(-1).push([width * (1 - (now - sample.time) / historySeconds), height * (1 - sample[key] / top)]);
  });
  return h('figure', { class: 'card chart' },
    h('figcaption', {}, h('h2', {}, title), h('strong', {}, format(samples.at(-1)[key]))),
    h('div', { class: 'axis' }, format(top)),
    shape('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title}, at most ${format(peak)}` },
      ...runs.flatMap((points) => [
        shape('polygon', { points: [[points[0][0], height], ...points, [points.at(-1)[0], height]].join(' ') }),
        shape('polyline', { points: points.join(' ') }),
      ])),
    h('div', { class: 'axis' }, h('span', {}, `${historySeconds / 60} min ago`), h('span', {}, 'now')));
}
