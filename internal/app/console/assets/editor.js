// A text area with line numbers, which marks each problem on its line.

import { fill, h } from './dom.js';

export function editor(label, onInput) {
  const gutter = h('pre', { class: 'gutter', 'aria-hidden': 'true' });
  const marks = h('div', { class: 'marks', 'aria-hidden': 'true' });
  const area = h('textarea', { 'aria-label': label, spellcheck: 'false', wrap: 'off', input: () => { lay(); onInput(); } });
  const element = h('div', { class: 'editor' }, gutter, h('div', { class: 'sheet' }, marks, area));

  function lay() {
    const lines = area.value.split('\n');
    area.rows = lines.length + 1;
    area.style.minWidth = `${lines.reduce((longest, line) => Math.max(longest, line.length), 0) + 4}ch`;
    gutter.textContent = lines.map((_, i) => i + 1).join('\n');
    fill(marks);
  }

  return {
    element,
    area,
    set(text) {
      area.value = text;
      lay();
      onInput();
    },
    mark(problems) {
      const lines = area.value.split('\n');
      const byLine = Map.groupBy(problems.filter(({ line }) => line > 0), ({ line }) => line);
      fill(marks, [...byLine].map(([line, found]) => {
        const mark = h('div', { class: 'mark' }, h('span', {}, found.map(({ message }) => message).join('; ')));
        mark.style.setProperty('--line', line - 1);
        mark.style.setProperty('--length', lines[line - 1]?.length ?? 0);
        return mark;
      }));
      if (marks.firstChild) element.scrollTop = marks.firstChild.offsetTop - element.clientHeight / 2;
    },
    goTo({ line, column }) {
      const before = area.value.split('\n').slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
      area.setSelectionRange(before + column - 1, before + column - 1);
      area.focus();
    },
  };
}
