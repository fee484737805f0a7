// An explanation: the paths from the user to the row, and below them each rule as a tree of the conditions that decided.

import { badge, card, code, empty, h, lookupLink, notice, number, spaced } from './dom.js';
import { paths } from './path.js';
import { tableName } from './status.js';

const kinds = { true: 'good', false: 'bad', unknown: 'wary', error: 'bad' };
const verdicts = { true: 'allowed', false: 'denied', error: 'error' };
const outcome = (value) => value && badge(kinds[value], value);

export function explanation({ user, table, key, right, outcome: verdict, summary, row, roles }) {
  return [
    card([badge(kinds[verdict], verdicts[verdict]), ' User ', lookupLink({ user }, user), ` · ${right} · ${tableName(table)} `, lookupLink({ table, key }, key)],
      row && paths({ user, table, key, row, roles }), h('p', { id: 'summary', class: 'quiet' }, summary)),
    roles?.length ? roles.map(role) : empty('This user has no role.'),
  ];
}

function role({ role: name, outcome: value, note, restrictions = [] }) {
  return card([outcome(value), ` Role ${name}`], note && h('p', { class: 'quiet' }, note),
    restrictions.map(({ fields, text, parameters: used, reason: root }) => [
      fields && h('h3', {}, `Fields ${fields.join(', ')}`),
      h('pre', {}, text.trim()), parameters(used), h('ul', { class: 'tree' }, reason(root)),
    ]));
}

function reason({ condition, outcome: value, detail, rows = [], because = [], omitted }) {
  const line = spaced([outcome(value), condition && code(condition), rows.map(cells), detail && h('span', { class: 'detail' }, detail)]);
  if (!because.length && !omitted) return h('li', { class: 'leaf' }, line);
  return h('li', {}, h('details', { open: true }, h('summary', {}, line),
    h('ul', {}, because.map(reason), omitted && h('li', { class: 'leaf quiet' }, `and ${number(omitted)} more of the kind`))));
}

function cells({ alias, table, cells: values }) {
  return h('span', { class: 'cells' }, h('b', {}, table || alias || 'subquery'),
    (values ?? []).map(({ column, value }) => h('span', {}, h('span', { class: 'quiet' }, `${column} `), value)));
}

export function parameters(list) {
  return list?.length > 0 && h('dl', {}, list.map(({ name, values, rows, error }) => {
    const more = rows > (values?.length ?? 0) ? ` and ${number(rows - values.length)} more` : '';
    return [h('dt', {}, code(`&${name}`)), h('dd', {}, error ? notice('bad', error) : rows ? values.join(', ') + more : 'unset')];
  }));
}
