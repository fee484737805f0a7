// One set, and how the feed carries it on.
import { Keys } from "./keys.js";
import { AllowsetError, formatPosition, milliseconds, parsePosition } from "./wire.js";

/** The keys that a user was allowed at one position. It never changes. */
export class AllowedSet {
  #keys;
  #integers;

  constructor(keys, { table, unrestricted = false }, position) {
    this.#keys = keys;
    this.#integers = table.format.join() === "integer";
    this.size = keys.size;
    this.unrestricted = unrestricted;
    this.position = formatPosition(position);
  }

  /** Takes a key as PostgreSQL prints it. An integer may also be a bigint, or a number that is exact. */
  has(key) {
    if (this.#integers && (typeof key === "bigint" || Number.isSafeInteger(key) || (typeof key === "string" && /^-?\d+$/.test(key)))) {
      return this.#keys.has(BigInt(key));
    }
    if (!this.#integers && typeof key === "string") return this.#keys.has(key);
    throw new AllowsetError("invalid", `the ${typeof key} ${key} is not a key of this table: give a string, as PostgreSQL prints it`);
  }

  /** Yields the keys as strings, in order. */
  *[Symbol.iterator]() {
    for (const key of this.#keys) yield String(key);
  }
}

export class Followed {
  #header;
  #views;
  #allowed; // the views combined, until one changes
  #generation;
  #sequence;
  #started; // on this process's clock, no later than the worker's clock read zero

  /** Takes the reply to a request for one set, and when that was sent. */
  constructor(reply, sent) {
    [this.#header] = reply.sets;
    this.#views = (this.#header.views ?? []).map((name, i) => ({ name, keys: Keys.decode(reply.blobs[i]) }));
    this.#generation = reply.stamp.generation;
    this.#sequence = BigInt(reply.stamp.sequence);
    const answered = sent + milliseconds(reply.held_ns);
    this.#started = answered - milliseconds(reply.clock_ns);
    this.shard = reply.shard;
    this.position = parsePosition(reply.stamp.position);
    /** When the set was last known to be level with PostgreSQL. */
    this.level = answered - milliseconds(reply.age_ns);
  }

  snapshot() {
    this.#allowed ??= (this.#header.terms ?? [])
      .map((term) => term.map((view) => this.#views[view].keys).reduce((a, b) => a.intersection(b)))
      .reduce((a, b) => a.union(b), new Keys());
    return new AllowedSet(this.#allowed, this.#header, this.position);
  }

  /** Applies a message of the feed. It returns false when the set must be fetched again. */
  follow({ shard, batch, received }) {
    if (shard !== this.shard) return true;
    if (batch.generation !== this.#generation || batch.previous > this.#sequence) return false;
    if (batch.sequence < this.#sequence) return true;
    if (batch.sequence > this.#sequence) {
      if (batch.resetAll || batch.reset.has(this.#header.user)) return false;
      for (const change of batch.changes) this.#apply(change);
    }
    this.#sequence = batch.sequence;
    if (batch.position > this.position) this.position = batch.position;
    this.level = Math.max(this.level, Math.min(received, this.#started + batch.clockMs) - batch.ageMs);
    return true;
  }

  #apply({ table, view, users, added, removed }) {
    if (table !== this.#header.table.name || (view !== "*" && !users.has(this.#header.user))) return;
    for (const held of this.#views.filter(({ name }) => name === view)) {
      held.keys = held.keys.union(Keys.decode(added)).difference(Keys.decode(removed));
      this.#allowed = undefined;
    }
  }
}
