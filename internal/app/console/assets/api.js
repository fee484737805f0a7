// Talks to the worker. The token is kept for this tab alone, and never in a cookie, which other ports would get too.

export const session = new EventTarget();
export const token = () => sessionStorage.getItem('token');
export const signIn = (value) => sessionStorage.setItem('token', value);

async function request(path, options) {
  let response;
  try {
    // A header holds bytes, so a token outside ASCII goes as its UTF-8.
    const credential = String.fromCharCode(...new TextEncoder().encode(token()));
    response = await fetch(`api/${path}`, { ...options, headers: { Authorization: `Bearer ${credential}` } });
  } catch (error) {
    throw error.name === 'AbortError' ? error : new Error('The worker does not answer.');
  }
  if (response.ok) return response;
  if (response.status === 401) {
    sessionStorage.removeItem('token');
    session.dispatchEvent(new Event('refused'));
  }
  const isJSON = response.headers.get('Content-Type') === 'application/json';
  const failure = isJSON ? await response.json() : { message: await response.text() };
  throw Object.assign(new Error(failure.message), { problems: failure.problems ?? [] });
}

export const get = async (path, parameters, signal) => (await request(`${path}?${new URLSearchParams(parameters)}`, { signal })).json();
export const post = async (path, body, signal) => (await request(path, { method: 'POST', body, signal })).json();

// follow calls receive with each line of JSON, until the stream ends.
export async function follow(path, receive, signal) {
  const reader = (await request(path, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (rest + piece.value).split('\n');
    rest = lines.pop();
    lines.forEach((line) => receive(JSON.parse(line)));
  }
}

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
