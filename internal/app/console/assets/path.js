// Draws an explanation as paths: from the user, through a role and the rows that link them, to the protected row.
//
// For example, anna → Manager → memberships (anna, 1) → warehouse_grants (1, 11) → invoice 106. A role that permits has
// one path. A role that does not has one for each way that was tried, and each is broken at the step that failed.

import { counted, h, lookupLink } from './dom.js';
import { tableName } from './status.js';

const mostPaths = 6;

// granting lists the rows, and the plain conditions, that made a reason hold.
function granting({ rows = [], because = [], condition, detail, outcome }) {
  const own = rows.map((row) => ({ row }));
  if (because.length) return [...own, ...because.flatMap(granting)];
  return condition && outcome === 'true' ? [...own, { condition, detail }] : own;
}

// failing lists the ways down from a reason to the causes of its failure. The last step of each is the cause.
function failing({ rows = [], because = [], condition, detail }) {
  const own = rows.map((row) => ({ row }));
  if (because.length) return because.flatMap(failing).map((rest) => [...own, ...rest]);
  return [condition || detail || !own.length ? [...own, { condition, detail }] : own];
}

function routes({ outcome, note, restrictions = [] }) {
  if (outcome === 'true') return [restrictions.flatMap(({ reason }) => granting(reason))];
  const ways = restrictions.filter(({ reason }) => reason.outcome !== 'true').flatMap(({ reason }) => failing(reason));
  return ways.length ? ways : [[{ detail: note }]];
}

const step = (broken, kind, ...content) => h('li', { class: broken && 'broken' }, h('div', { class: 'step' }, h('small', {}, kind), content));
const values = (cells) => (cells ?? []).map(({ column, value }) => h('span', {}, h('span', { class: 'quiet' }, `${column} `), value));

function link({ row, condition, detail }, broken) {
  if (row) return step(broken, [broken && '✗ ', row.table || row.alias || 'subquery'], values(row.cells));
  return step(broken, broken ? '✗ stops here' : 'holds', condition && h('code', {}, condition), detail && h('b', {}, detail));
}

export function paths({ user, table, key, row, roles }) {
  const permitting = roles.filter(({ outcome }) => outcome === 'true');
  const all = (permitting.length ? permitting : roles).flatMap((role) => routes(role).map((steps) => ({ role, steps })));
  return [
    all.slice(0, mostPaths).map(({ role, steps }) => h('ol', { class: 'path', tabindex: 0, 'aria-label': `The path through the role ${role.role}` },
      step(false, 'user', lookupLink({ user }, user)),
      step(false, 'role', role.role, role.outcome === 'true' && role.note && h('span', { class: 'quiet' }, role.note)),
      steps.map((one, i) => link(one, role.outcome !== 'true' && i === steps.length - 1)),
      step(false, tableName(table), lookupLink({ table, key }, key), values(row.cells)))),
    all.length > mostPaths && h('p', { class: 'quiet' }, `and ${counted(all.length - mostPaths, 'more path')}, in the rules below`),
  ];
}
