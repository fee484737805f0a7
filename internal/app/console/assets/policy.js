// The running policy beside a candidate. The console never writes the file: a reindex reads what is on disk.

import { get, post } from './api.js';
import { card, code, counted, empty, fill, h, load, loading, lookupLink, moment, notice, number, sample, seconds, shortHash, table } from './dom.js';
import { editor } from './editor.js';
import { onStatus, progress, worker } from './status.js';

// Both outlive a visit to another page: an edit is not lost, and a reindex goes on.
let draft = null;
const reindexing = { place: h('div', { id: 'reindexed', class: 'stack' }), running: null };

export function policy(signal) {
  const page = h('div', { class: 'stack' });
  load(page, get('policy', {}, signal), (policies) => layout(policies, signal));
  return page;
}

function layout(policies, signal) {
  const { file } = policies;
  const running = h('div', { class: 'stack' });
  const past = h('div');
  const result = h('div', { id: 'plan', class: 'stack' }, empty('Preview the candidate to see who would gain and who would lose. Nothing changes.'));
  const candidate = editor('Candidate policy', () => { draft = candidate.area.value === file.text ? null : candidate.area.value; });
  candidate.set(draft ?? file.text);

  const showVersions = ({ file: onDisk, history }) => {
    Object.assign(file, { error: null }, onDisk);
    fill(running, inForce(history[0], file));
    fill(past, history.length ? table(['In force since', 'Hash', ''], history.map((version) => [
      moment(version.activated), code(shortHash(version.hash)), h('button', { click: () => candidate.set(version.text) }, 'Use as candidate'),
    ])) : empty('No policy has been in force yet.'));
  };
  const refresh = () => get('policy', {}, signal).then(showVersions, (error) => fill(running, notice('bad', error.message)));
  showVersions(policies);

  let previewing;
  async function preview() {
    previewing?.abort();
    const mine = (previewing = new AbortController());
    candidate.mark([]);
    fill(result, loading('Comparing the candidate with the running policy…'));
    try {
      fill(result, plan(await post('plan', candidate.area.value, AbortSignal.any([signal, mine.signal]))));
    } catch (error) {
      if (mine.signal.aborted) return;
      candidate.mark(error.problems ?? []);
      fill(result, error.problems?.length ? problems(error.problems, candidate) : notice('bad', error.message));
    }
  }
  candidate.area.addEventListener('keydown', (event) => {
    if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) preview();
  });

  return [
    h('div', { class: 'columns' },
      card('Running', running),
      card('Candidate', h('div', { class: 'controls' },
        h('button', { id: 'preview', class: 'primary', click: preview, title: 'Ctrl+Enter' }, 'Preview'),
        h('button', { click: () => refresh().then(() => candidate.set(file.text)) }, 'Load the file')), candidate.element)),
    card('What the candidate would change', result),
    h('div', { class: 'columns' }, card('Reindex', reindex(file, refresh, signal)), card('History', past)),
  ];
}

function inForce(version, file) {
  if (!version) return empty('No policy is in force yet.');
  const text = editor('Running policy', () => {});
  text.set(version.text);
  text.area.readOnly = true;
  return [
    h('div', { class: 'controls' }, h('span', {}, code(shortHash(version.hash)), `, since ${moment(version.activated)}`)),
    text.element,
    file.error ? notice('bad', file.error) : file.text !== version.text && notice('wary', 'The file differs from the running policy. A reindex puts it in force.'),
  ];
}

function problems(list, candidate) {
  return [
    notice('bad', `The candidate has ${counted(list.length, 'error')}.`),
    h('ul', { class: 'problems' }, list.map((problem) => h('li', {},
      problem.line > 0 && h('button', { click: () => candidate.goTo(problem) }, `Line ${problem.line}:${problem.column}`), ' ', problem.message))),
  ];
}

function plan({ changes, warnings = [], needs_copy: needsCopy }) {
  return [
    warnings.map((warning) => notice('wary', warning)),
    needsCopy && notice('wary', 'It reads columns that are not followed yet, so a reindex will copy the tables again.'),
    changes?.length ? changes.map(change) : notice('good', 'Nobody’s access changes.'),
  ];
}

function change({ table: name, right, field, administration, gained, lost, users, users_changed: changed }) {
  const keys = (kind, count, samples = []) => count > 0 && [
    h('b', { class: kind }, samples.length ? `${counted(count, 'row')}: ` : 'the right'), samples.length > 0 && sample(samples.map((key) => lookupLink({ table: name, key }, key)), count),
  ];
  return h('details', { open: true },
    h('summary', {}, h('b', {}, administration ? 'Administration' : `${name} · ${right}${field ? ` · ${field}` : ''}`),
      `: ${number(gained)} gained and ${number(lost)} lost, by ${counted(changed, 'user')}`),
    table(['User', 'Gains', 'Loses', ''], users.map((one) => [
      lookupLink({ user: one.user }, one.user), keys('gain', one.gained, one.gained_keys), keys('loss', one.lost, one.lost_keys), one.note,
    ])),
    changed > users.length && h('p', { class: 'quiet' }, `and ${counted(changed - users.length, 'more user')}`));
}

function reindex(file, refresh, signal) {
  const full = h('input', { type: 'checkbox' });
  const button = h('button', { id: 'reindex', click: toggle });
  const bar = h('div');
  const show = () => {
    button.textContent = reindexing.running ? 'Cancel' : 'Reindex';
    fill(bar, worker.status?.progress && progress(worker.status.progress));
  };

  async function toggle() {
    if (reindexing.running) return reindexing.running.abort();
    reindexing.running = new AbortController();
    show();
    await load(reindexing.place, post('reindex', JSON.stringify({ full: full.checked }), reindexing.running.signal), (report) => [
      notice('good', 'Policy ', code(shortHash(report.policy.hash)), ` is in force, after ${seconds(report.seconds)}.`),
      report.warnings?.map((warning) => notice('wary', warning)),
    ], 'Building. The old index answers meanwhile.');
    reindexing.running = null;
    show();
    refresh();
  }

  onStatus(show, signal);
  return [
    h('p', {}, 'The worker reads ', code(file.path), ' again. To put a candidate in force, save it there first.'),
    h('div', { class: 'controls' }, button, h('label', { class: 'tick' }, full, 'Copy the tables again')), bar, reindexing.place,
  ];
}
