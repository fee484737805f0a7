// The search box, which finds users and rows. "/" goes to it, the arrow keys go through its matches, and Escape leaves.

import { get } from './api.js';
import { fill, h, lookupLink } from './dom.js';
import { tableName } from './status.js';

const typingPause = 150;

export function searchBox() {
  const matches = h('div', { id: 'matches', 'aria-live': 'polite' });
  const box = h('input', { type: 'search', placeholder: 'Find a user or a row  ( / )', 'aria-label': 'Find a user or a row', autocomplete: 'off', spellcheck: 'false' });
  let asking = new AbortController();
  let timer;

  async function ask() {
    try {
      const found = box.value.trim() ? await get('search', { text: box.value }, asking.signal) : null;
      fill(matches, found?.map(link), found?.length === 0 && h('p', { class: 'quiet' }, 'No user’s key contains that, and no row has it as its key.'));
    } catch (error) {
      if (error.name !== 'AbortError') fill(matches, h('p', { class: 'loss' }, error.message));
    }
  }

  function forget() {
    clearTimeout(timer);
    asking.abort();
    asking = new AbortController();
    fill(matches);
  }

  function keydown(event) {
    const stops = [box, ...matches.querySelectorAll('a')];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops.at((stops.indexOf(document.activeElement) + step) % stops.length).focus();
    else if (event.key === 'Escape') document.activeElement.blur();
    else if (event.key === 'Enter' && event.target === box) stops[1]?.click();
    else return;
    event.preventDefault();
  }

  box.addEventListener('input', () => {
    forget();
    timer = setTimeout(ask, typingPause);
  });
  // Safari would take the focus away, and so hide the matches, before a click on one is complete.
  matches.addEventListener('mousedown', (event) => event.preventDefault());
  document.addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target.matches('input, textarea, select')) return;
    event.preventDefault();
    box.focus();
    box.select();
  });
  return h('div', { keydown }, box, matches);
}

function link({ user, table, key }) {
  const kind = (text) => h('span', { class: 'quiet' }, `${text} `);
  return table ? lookupLink({ table, key }, [kind(tableName(table)), key]) : lookupLink({ user }, [kind('user'), user]);
}
