// A user's rights, a row's audience, and with both the explanation. The address holds the question.

import { get } from './api.js';
import { badge, card, code, empty, field, fill, h, load, lookupLink, notice, number, rowRights, sample, spaced, table } from './dom.js';
import { explanation, parameters } from './explanation.js';
import { onStatus, tableName, worker } from './status.js';

export function lookup(signal, asked) {
  const question = Object.fromEntries(['user', 'table', 'key', 'right'].map((name) => [name, asked.get(name) ?? '']));
  question.right ||= 'read';
  const result = h('div', { class: 'stack', id: 'result' });
  const show = () => {
    const { user, table: name, key } = question;
    if (key && !name) fill(result, notice('bad', 'Name the table that the key belongs to.'));
    else if (key && user) load(result, get('explain', question, signal), explanation);
    else if (key) load(result, get('row', question, signal), (rights) => audience(question, rights));
    else if (user) load(result, get('user', question, signal), holdings);
    else fill(result, empty('Give a user to see what they have, a table and a key to see who has that row, or all three to see why.'));
  };
  show();
  return [form(question, show, signal), result];
}

function form(question, refresh, signal) {
  const input = (name, extra) => h('input', { name, value: question[name], autocomplete: 'off', spellcheck: 'false', ...extra });
  const names = h('datalist', { id: 'tables' });
  onStatus(() => {
    const tables = worker.status?.tables ?? [];
    if (tables.length !== names.children.length) fill(names, tables.map(({ name }) => h('option', { value: tableName(name) })));
  }, signal);
  const submit = (event) => {
    event.preventDefault();
    const address = `#lookup?${new URLSearchParams(new FormData(event.target))}`;
    if (address === location.hash) refresh();
    else location.hash = address;
  };
  return h('form', { class: 'card', submit },
    field('User', input('user')), field('Table', input('table', { list: 'tables' })), names, field('Row’s key', input('key')),
    field('Right', h('select', { name: 'right' }, rowRights.map((right) => h('option', { selected: right === question.right }, right)))),
    h('button', { class: 'primary' }, 'Look up'));
}

function holdings({ rights, sets }) {
  const { user } = rights;
  const rows = (rights.tables ?? []).flatMap(({ table: name, rights: held }) => (held ?? []).map(({ right, roles, restricted, error }) => {
    const set = sets.find((candidate) => candidate.table === name && candidate.right === right);
    const failure = error ?? set?.error;
    if (failure) return [tableName(name), right, roles.join(', '), badge('bad', 'error'), failure];
    if (!set) return [tableName(name), right, roles.join(', '), '', ''];
    const keys = set.keys.map((key) => lookupLink({ user, table: name, key, right }, key));
    return [tableName(name), right, roles.join(', '), restricted ? number(set.count) : `all ${number(set.count)}`, sample(keys, set.count)];
  }));
  return [
    card(['User ', code(user)],
      rights.roles?.length ? spaced([rights.roles.map((role) => badge('plain', role)), rights.administration && badge('wary', 'administration')]) : empty('No role, so no access.'),
      rights.unknown_roles && notice('wary', `The policy has no role named ${rights.unknown_roles.join(', ')}.`),
      parameters(rights.parameters)),
    card('Rights', rows.length ? table(['Table', 'Right', 'Through', 'Rows', 'Keys'], rows) : empty('This user has no right on any table.')),
  ];
}

function audience({ table: name, key }, rights) {
  return card(['Row ', code(key), ` of ${tableName(name)}`], table(['Right', 'Users', 'Who'], rights.map(({ right, count, users, error }) => {
    if (error) return [right, badge('bad', 'error'), error];
    return [right, number(count), count ? sample(users.map((user) => lookupLink({ user, table: name, key, right }, user)), count) : h('span', { class: 'quiet' }, 'nobody')];
  })));
}
