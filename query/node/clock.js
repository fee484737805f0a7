// A clock that also counts the time for which the machine was suspended. performance.now() stops then, and
// Date.now() does not, so each rise in the difference between them is added. Setting the wall clock back has no effect.

const toleranceMs = 100; // the two are not read at exactly the same moment

let skew = Date.now() - performance.now();
let suspendedMs = 0;

/** Returns milliseconds since some fixed moment. */
export function now() {
  const monotonic = performance.now(), moved = Date.now() - monotonic - skew;
  if (Math.abs(moved) > toleranceMs) {
    skew += moved;
    suspendedMs += Math.max(0, moved);
  }
  return monotonic + suspendedMs;
}
