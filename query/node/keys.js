// Sets of keys: their encoding on NATS, and the portable roaring formats.
import roaring from "roaring";
import { Cursor, malformed } from "./wire.js";

const { RoaringBitmap32 } = roaring;

const fitsBitmap = (key) => typeof key === "bigint" && key === BigInt.asUintN(32, key);

function takeBitmap(cursor) {
  const bitmap = RoaringBitmap32.deserialize(cursor.rest, "portable");
  cursor.take(bitmap.getSerializationSizeInBytes("portable"));
  return bitmap;
}

function whole(bytes, read) {
  const cursor = new Cursor(bytes), keys = read(cursor);
  if (cursor.rest.length > 0) throw malformed("keys: something follows them");
  return keys;
}

/** An immutable set of bigints or of strings. */
export class Keys {
  #bitmap;
  #others; // the keys that do not fit the bitmap

  constructor(keys = [], bitmap = new RoaringBitmap32()) {
    this.#bitmap = bitmap;
    this.#others = new Set();
    for (const key of keys) {
      if (fitsBitmap(key)) bitmap.add(Number(key));
      else this.#others.add(key);
    }
  }

  /** Reads the keys of a reply or a change. */
  static decode(bytes) {
    if (bytes.length === 0) return new Keys();
    return whole(bytes, (cursor) => {
      switch (cursor.uint8()) {
        case 1:
          return new Keys([], takeBitmap(cursor));
        case 2: {
          const listed = new Cursor(cursor.take(8 * cursor.uint32())).all((c) => BigInt.asIntN(64, c.uint64()));
          return new Keys(listed, cursor.rest.length > 0 ? takeBitmap(cursor) : undefined);
        }
        case 3:
          return new Keys(cursor.all((c) => c.text()));
        default:
          throw malformed("keys: their tag is unknown");
      }
    });
  }

  /** Reads the portable 32-bit format. */
  static fromRoaring32(bytes) {
    return whole(bytes, (cursor) => new Keys([], takeBitmap(cursor)));
  }

  /** Reads the portable 64-bit format: a count of 32-bit bitmaps, each after the high half of its keys. */
  static fromRoaring64(bytes) {
    return whole(bytes, (cursor) => {
      const keys = [];
      for (let left = cursor.uint64(); left > 0n; left--) {
        const high = BigInt(cursor.uint32()) << 32n;
        for (const low of takeBitmap(cursor)) keys.push(BigInt.asIntN(64, high | BigInt(low)));
      }
      return new Keys(keys);
    });
  }

  get size() { return this.#bitmap.size + this.#others.size; }

  has(key) { return fitsBitmap(key) ? this.#bitmap.has(Number(key)) : this.#others.has(key); }

  union(other) { return new Keys([...this.#others, ...other.#others], RoaringBitmap32.or(this.#bitmap, other.#bitmap)); }
  intersection(other) { return new Keys([...this.#others].filter((key) => other.has(key)), RoaringBitmap32.and(this.#bitmap, other.#bitmap)); }
  difference(other) { return new Keys([...this.#others].filter((key) => !other.has(key)), RoaringBitmap32.andNot(this.#bitmap, other.#bitmap)); }

  /** Yields integers ascending, and texts in byte order. */
  *[Symbol.iterator]() {
    const others = [...this.#others];
    if (typeof others[0] === "string") {
      yield* others.map((key) => Buffer.from(key)).sort(Buffer.compare).map(String);
      return;
    }
    others.sort((a, b) => (a < b ? -1 : 1));
    yield* others.filter((key) => key < 0n);
    for (const key of this.#bitmap) yield BigInt(key);
    yield* others.filter((key) => key > 0n);
  }
}
