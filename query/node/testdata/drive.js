// Runs one Reader for node_test.go: a JSON command a line comes in, and a JSON result a line goes out.
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { connect } from "@nats-io/transport-node";
import { Keys, Reader, discover } from "../reader.js";
import { parsePosition } from "../wire.js";

const { servers, user, pass, ...options } = JSON.parse(process.argv[2]);
const connection = await connect({ servers, user, pass, maxReconnectAttempts: -1, reconnectTimeWait: 20, reconnectJitter: 1 });
const reader = new Reader(connection, { ...options, caller: user });

const clock = performance.now.bind(performance);
let skippedMs = 0;
performance.now = () => clock() + skippedMs;
const wallClock = Date.now;
let suspendedMs = 0;
Date.now = () => wallClock() + skippedMs + suspendedMs;

const commands = {
  // The reader is not told of the position, so it gets there only by what it hears on the feed.
  async set({ target, wait, reach = "0/0", probes = [] }) {
    let set;
    while (parsePosition((set = await reader.set(target, wait)).position) < parsePosition(reach)) await pause(2);
    return { keys: [...set], unrestricted: set.unrestricted, held: probes.map((key) => set.has(key)) };
  },
  async discover() {
    const workers = await discover(connection, { ...options, caller: user });
    return { keys: workers.flatMap(({ metadata, endpoints }) => [`protocol ${metadata.protocol}`, ...endpoints.map(({ subject }) => subject)]) };
  },
  skip({ ms }) { skippedMs += ms; },
  suspend({ ms }) { suspendedMs += ms; },
  roaring32: ({ bytes }) => ({ keys: [...Keys.fromRoaring32(Buffer.from(bytes, "base64"))].map(String) }),
  roaring64: ({ bytes }) => ({ keys: [...Keys.fromRoaring64(Buffer.from(bytes, "base64"))].map(String) }),
};

for await (const line of createInterface({ input: process.stdin })) {
  const command = JSON.parse(line), before = connection.stats().outMsgs;
  let result;
  try {
    result = await commands[command.do](command);
  } catch (error) {
    result = { code: error.code ?? "thrown", message: error.stack };
  }
  console.log(JSON.stringify({ ...result, requests: connection.stats().outMsgs - before }));
}
await connection.close();
