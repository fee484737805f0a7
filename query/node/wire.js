// Pieces, replies and feed messages, as docs/protocol.md gives them.

export const version = 1;

/** A failure with one of the protocol's codes. Only "unavailable" and "busy" are worth asking again. */
export class AllowsetError extends Error {
  constructor(code, message) {
    super(message);
    this.name = "AllowsetError";
    this.code = code;
  }
}

export const malformed = (what) => new AllowsetError("internal", `malformed ${what}`);

/** Takes little-endian fields off the front of some bytes. */
export class Cursor {
  constructor(bytes) {
    this.rest = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }

  take(length) {
    if (length > this.rest.length) throw malformed("message: it ends too soon");
    const taken = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    return taken;
  }

  uint8() { return this.take(1)[0]; }
  uint32() { return this.take(4).readUInt32LE(); }
  uint64() { return this.take(8).readBigUInt64LE(); }
  blob() { return this.take(this.uint32()); }
  text() { return this.blob().toString(); }

  /** Calls read until no byte is left. */
  all(read) {
    const items = [];
    while (this.rest.length > 0) items.push(read(this));
    return items;
  }
}

const abandonAfterMs = 30_000;

/** Puts messages together. The pieces of different messages may interleave. */
export class Joiner {
  #unfinished = new Map();

  /** Returns the message that a piece completes. One that has lost a piece is never returned. */
  add(piece) {
    const cursor = new Cursor(piece);
    if (cursor.uint8() !== version) throw new AllowsetError("invalid", `the worker speaks protocol version ${piece[0]}, and this reader ${version}`);
    const id = cursor.uint64(), index = cursor.uint32(), count = cursor.uint32();
    const parts = index === 0 ? [] : this.#unfinished.get(id)?.parts;
    const now = performance.now();
    for (const [other, { touched }] of this.#unfinished) {
      if (other === id || now - touched > abandonAfterMs) this.#unfinished.delete(other);
    }
    if (parts?.length !== index) return undefined;
    if (parts.push(cursor.rest) === count) return Buffer.concat(parts);
    this.#unfinished.set(id, { parts, touched: now });
    return undefined;
  }
}

/** Returns the reply's JSON, with the encoded keys of its views, in order, as `blobs`. */
export function decodeReply(message) {
  const cursor = new Cursor(message);
  return { ...JSON.parse(cursor.text()), blobs: cursor.all((c) => c.blob()) };
}

export const milliseconds = (nanoseconds) => Number(nanoseconds ?? 0) / 1e6;

const users = (cursor) => new Set(new Cursor(cursor.blob()).all((c) => c.text()));

/** Decodes a message of the feed, but for its keys. */
export function decodeBatch(message) {
  const cursor = new Cursor(message);
  const [epoch, previous, sequence, position, clock, age, flags] = Array.from({ length: 7 }, () => cursor.uint64());
  if (flags > 1n) throw malformed("message: it has an unknown flag");
  return {
    epoch, previous, sequence, position, clockMs: milliseconds(clock), ageMs: milliseconds(age), resetAll: flags === 1n,
    generation: cursor.text(),
    reset: users(cursor),
    changes: cursor.all((c) => ({ table: c.text(), view: c.text(), users: users(c), added: c.blob(), removed: c.blob() })),
  };
}

/** Reads a position as PostgreSQL prints it, like 16/B374D848. */
export function parsePosition(text) {
  const [, high, low] = /^([0-9a-f]{1,8})\/([0-9a-f]{1,8})$/i.exec(text) ?? [];
  if (!high) throw new AllowsetError("invalid", `${JSON.stringify(text)} is not a position: write it like 16/B374D848`);
  return (BigInt(`0x${high}`) << 32n) | BigInt(`0x${low}`);
}

export const formatPosition = (position) => `${(position >> 32n).toString(16)}/${BigInt.asUintN(32, position).toString(16)}`.toUpperCase();
