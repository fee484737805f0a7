// Builds elements. Strings only ever become text nodes, so names and data cannot turn into markup.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? '' : value);
  }
  return fill(element, ...children);
}

// fill replaces an element's children, leaving out those that a condition turned off.
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ''));
  return element;
}

export const card = (title, ...children) => h('section', { class: 'card' }, h('h2', {}, title), children);
export const empty = (text) => h('p', { class: 'empty' }, text);
export const loading = (text = 'Loading…') => h('p', { class: 'loading', role: 'status' }, text);
export const notice = (kind, ...text) => h('div', { class: `notice ${kind}`, role: kind === 'bad' ? 'alert' : 'status' }, text);
export const badge = (kind, text) => h('span', { class: `badge ${kind}` }, text);
export const code = (text) => h('code', {}, text);
export const field = (label, control) => h('label', {}, h('span', {}, label), control);
export const spaced = (items) => h('span', { class: 'spaced' }, items);

export function table(headings, rows) {
  return h('div', { class: 'scroll', tabindex: 0 }, h('table', {},
    h('thead', {}, h('tr', {}, headings.map((heading) => h('th', { scope: 'col' }, heading)))),
    h('tbody', {}, rows.map(row))));
}

export const row = (cells) => h('tr', {}, cells.map((cell) => h('td', {}, cell)));

export const rowRights = ['read', 'insert', 'update', 'delete'];
export const lookupLink = (parameters, text) => h('a', { href: `#lookup?${new URLSearchParams(parameters)}` }, text);

// sample lists the first of count items, and says how many are left.
export const sample = (items, count) => spaced([items, count > items.length && h('span', { class: 'quiet' }, `and ${number(count - items.length)} more`)]);

// load shows a wait in place, then what render makes of the answer, or the error.
export async function load(place, answer, render, waiting) {
  fill(place, loading(waiting));
  try {
    fill(place, render(await answer));
  } catch (error) {
    fill(place, error.name === 'AbortError' ? empty('Cancelled.') : notice('bad', error.message));
  }
}

export const number = (value) => value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 2 : 0 });
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
export const seconds = (value) => (value < 1 ? `${Number((value * 1000).toPrecision(value < 0.1 ? 2 : 3))}\u00a0ms` : `${number(value)}\u00a0s`);
export const moment = (text) => new Date(text).toLocaleString('sv');
export const shortHash = (hash) => hash.slice(0, 12);

export function bytes(value) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  let unit = 0;
  for (; value >= 1024 && unit < units.length - 1; unit++) value /= 1024;
  return `${number(value)} ${units[unit]}`;
}
