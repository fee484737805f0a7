// A reader of allowset over NATS. It follows docs/protocol.md, and shares no code with the Go client.
import { randomUUID } from "node:crypto";
import { now } from "./clock.js";
import { Followed } from "./followed.js";
import { AllowsetError, Joiner, decodeBatch, decodeReply, formatPosition, parsePosition, version } from "./wire.js";

export { AllowsetError };
export { Keys } from "./keys.js";

const silenceMs = 2_000;
const replyMarginMs = 100; // for the worker's own account of a wait that ran out
const epochMemoryMs = 60_000;

const unavailable = (message) => new AllowsetError("unavailable", message);
const inbox = (caller) => `_INBOX.${caller}.${randomUUID()}`;

/** Lists the workers that answer NATS's service discovery within waitMs. With credentials, only an admin may ask. */
export async function discover(connection, { name = "allowset", caller = "anonymous", waitMs = 500 } = {}) {
  const replies = connection.subscribe(inbox(caller));
  const timer = setTimeout(() => replies.unsubscribe(), waitMs);
  const workers = [];
  try {
    connection.publish(`$SRV.INFO.${name}`, "", { reply: replies.getSubject() });
    for await (const message of replies) {
      if (message.data.length > 0) workers.push(message.json());
    }
  } finally {
    clearTimeout(timer);
  }
  if (workers.length === 0) throw unavailable(`no service ${name} answers: start a worker, and ask as an admin`);
  return workers;
}

/** Fetches each set once, follows the changes to it, and answers from memory. It lasts as long as its connection. */
export class Reader {
  #connection;
  #options;
  #sets = new Map(); // by target, the least recently used first
  #shards = new Map(); // the highest epoch and position heard from each
  #fetches = new Set(); // for each fetch in flight, the messages of the feed since it began

  /** caller is the NATS user's name. */
  constructor(connection, { name = "allowset", caller = "anonymous", maxStalenessMs = 10_000, maxSets = 1_000 } = {}) {
    this.#connection = connection;
    this.#options = { name, caller, maxStalenessMs, maxSets };
    const joiner = new Joiner();
    connection.subscribe(`${name}.feed.*`, {
      callback: (error, message) => {
        try {
          if (error) throw error;
          const whole = joiner.add(message.data);
          if (whole?.length > 0) this.#follow(message.subject.split(".").at(-1), decodeBatch(whole));
        } catch {
          this.#sets.clear(); // what was missed is not known
        }
      },
    });
  }

  /**
   * Returns the keys that a target allows: {user, table, right, fields, privileged}. It throws an AllowsetError rather
   * than give a set that is past the staleness bound. A set in memory costs no round trip, so ask anew in each request.
   */
  async set(target, { fresh = false, after = "0/0", timeoutMs = 30_000 } = {}) {
    const key = JSON.stringify(target), least = parsePosition(after);
    let set = this.#sets.get(key);
    if (fresh || !set || !this.#recent(set) || set.position < least || set.position < this.#shards.get(set.shard).position) {
      const overtaking = [];
      this.#fetches.add(overtaking);
      try {
        set = await this.#fetch({ targets: [target], fresh, after, wait_ms: timeoutMs });
      } finally {
        this.#fetches.delete(overtaking);
      }
      if (!this.#recent(set)) throw unavailable(`the answer is past the staleness bound of ${this.#options.maxStalenessMs} ms`);
      const fetched = set.snapshot();
      if (!overtaking.every((message) => set.follow(message))) return fetched;
    }
    this.#sets.delete(key);
    this.#sets.set(key, set);
    if (this.#sets.size > this.#options.maxSets) this.#sets.delete(this.#sets.keys().next().value);
    return set.snapshot();
  }

  #recent(set) {
    return now() - set.level <= this.#options.maxStalenessMs;
  }

  #follow(shard, batch) {
    if (!this.#admit(shard, batch.epoch, batch.position)) return;
    const message = { shard, batch, received: now() };
    for (const overtaking of this.#fetches) overtaking.push(message);
    for (const [key, set] of this.#sets) {
      if (!set.follow(message)) this.#sets.delete(key);
    }
  }

  /** Notes what a leader says. It returns false when a later leader has been heard. */
  #admit(shard, epoch, position) {
    const known = this.#shards.get(shard), heard = now();
    if (known && epoch < known.epoch && heard - known.heard < epochMemoryMs) return false;
    this.#shards.set(shard, { epoch, position: known?.position > position ? known.position : position, heard });
    return true;
  }

  async #fetch(request) {
    const seen = Object.fromEntries([...this.#shards].map(([shard, { position }]) => [shard, formatPosition(position)]));
    const sent = now(), errors = new Map(), shards = new Set();
    for await (const reply of this.#ask("sets", { v: version, seen, ...request })) {
      const position = parsePosition(reply.stamp?.position ?? "0/0");
      if (reply.working || (reply.epoch && !this.#admit(reply.shard, BigInt(reply.epoch), position))) continue;
      if (reply.epoch && !reply.error) {
        const wentBack = reply.fresh && position < parsePosition(seen[reply.shard] ?? "0/0");
        if (wentBack) this.#shards.get(reply.shard).position = position;
        return new Followed(reply, sent);
      }
      if (reply.error) errors.set(reply.shard, new AllowsetError(reply.error.code, reply.error.message));
      for (const shard of [reply.shard, ...(reply.shards ?? [])]) shards.add(shard);
      if (errors.size === shards.size) break;
    }
    // Every shard but the table's own says that it does not know the table.
    const failures = [...errors.values()];
    throw failures.find(({ code }) => code !== "unknown_table")
      ?? (errors.size > 0 && errors.size === shards.size ? failures[0] : unavailable("the table's worker does not reply: see `allowset status`"));
  }

  /** Yields the replies of all shards, until they fall silent or the request's wait is over. */
  async *#ask(operation, request) {
    const { name, caller } = this.#options, joiner = new Joiner();
    let replies, silence, deadline;
    try {
      replies = this.#connection.subscribe(inbox(caller));
      silence = setTimeout(() => replies.unsubscribe(), silenceMs);
      deadline = setTimeout(() => replies.unsubscribe(), request.wait_ms + replyMarginMs);
      this.#connection.publish(`${name}.ask.${caller}.all.${operation}`, JSON.stringify(request), { reply: replies.getSubject() });
      for await (const { data } of replies) {
        if (data.length === 0) throw unavailable(`no worker named ${name} is running`);
        silence.refresh();
        const whole = joiner.add(data);
        if (whole) yield decodeReply(whole);
      }
    } catch (error) {
      throw error instanceof AllowsetError ? error : unavailable(`cannot ask as the caller ${caller}: ${error.message}`);
    } finally {
      clearTimeout(silence);
      clearTimeout(deadline);
      replies?.unsubscribe();
    }
  }
}
