// The gateway's memory under slow peers and many streams. Bodies lie outside the heap, so the figure is resident memory.

import { once } from "node:events";
import http from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { PREFIX, startGateway } from "./gateway.js";
import { mint, times } from "./material.js";
import { table, target, whole } from "./report.js";
import { bearer, newFolder, startTaper } from "./servers.js";

const WANTED = new RegExp(process.env.BENCH_CASE ?? "", "i");
const HEAP_MB = 256;
const CHUNK = Buffer.alloc(50_000, "a few plain words\n");
const BYTES = 1e9;
const [STREAMS, TOKENS, EVENTS] = [2000, 100, 5];

const gigabyte = () => Readable.from(times(BYTES / CHUNK.length, () => CHUNK));

/** It stalls for 3 s, in which a relay with no back-pressure would take in the rest, and then reads 100 MB a second at most. */
async function readSlowly(stream) {
  await sleep(3000);
  let bytes = 0;
  for await (const { length } of stream) {
    if ((bytes % 1e6) + length >= 1e6) await sleep(10);
    bytes += length;
  }
  return bytes;
}

export async function startUpstream() {
  const streams = [];
  const server = http.createServer({ requestTimeout: 0 }, async (request, response) => {
    if (request.url === "/download") await pipeline(gigabyte(), response);
    else if (request.url === "/upload") response.end(String(await readSlowly(request)));
    else {
      response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
      streams.push(response);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    streams,
    stop: () => server.close().closeAllConnections(),
  };
}

export async function ask(gateway, path, token, body) {
  const method = body ? "PUT" : "GET";
  const request = http.request(gateway.url + PREFIX + path, { method, headers: bearer(token), agent: false });
  const [[response]] = await Promise.all([
    once(request, "response"),
    body ? pipeline(body, request) : request.end(),
  ]);
  if (response.statusCode !== 200)
    throw new Error(`${path}: ${response.statusCode} ${await response.toArray()}`);
  return response;
}

function assertAll(count, wanted, what) {
  if (count !== wanted) throw new Error(`${count} of ${wanted} ${what}`);
}

async function manyStreams(gateway, upstream, taper) {
  const tokens = await Promise.all(times(TOKENS, () => mint()));
  const cuts = [];
  let events = 0;
  for (let opened = 0; opened < STREAMS; opened += TOKENS) {
    for (const response of await Promise.all(tokens.map((token) => ask(gateway, "/events", token)))) {
      response.on("data", (chunk) => {
        events += String(chunk).split("\n\n").length - 1;
      });
      cuts.push(once(response, "error").then(() => performance.now()));
    }
  }
  for (let sent = 0; sent < EVENTS; sent++) {
    for (const stream of upstream.streams) stream.write("data: a few plain words\n\n");
    await sleep(2000);
  }
  assertAll(events, STREAMS * EVENTS, "events arrived");
  await taper.call("POST", "/logout", bearer(tokens[0]));
  const revokedAt = performance.now();
  const cutAt = await Promise.all(cuts.filter((_, at) => at % TOKENS === 0));
  return `a revocation cut its token's ${cutAt.length} streams in ${whole(Math.max(...cutAt) - revokedAt)} ms`;
}

const CASES = {
  async "1 GB to a slow caller"(gateway) {
    assertAll(await readSlowly(await ask(gateway, "/download", await mint())), BYTES, "bytes arrived");
  },
  async "1 GB to a slow upstream"(gateway) {
    const response = await ask(gateway, "/upload", await mint({ allow: ["all:acme"], deny: [] }), gigabyte());
    assertAll(Number(await response.toArray()), BYTES, "bytes arrived");
  },
  [`${whole(STREAMS)} open streams of ${TOKENS} tokens`]: manyStreams,
};

export async function gatewayMemory() {
  const [taper, upstream] = [await startTaper(newFolder()), await startUpstream()];
  const rows = [];
  for (const [name, run] of Object.entries(CASES).filter(([name]) => WANTED.test(name))) {
    const gateway = await startGateway(taper, upstream.url, {
      NODE_OPTIONS: `--max-old-space-size=${HEAP_MB}`,
    });
    const idleMb = gateway.residentMb();
    const note = await run(gateway, upstream, taper);
    const peakMb = gateway.peakMb();
    rows.push([
      name,
      `${whole(idleMb)} MB`,
      `${whole(peakMb)} MB`,
      `${gateway.cpuSeconds().toFixed(1)} s`,
      note ?? "",
    ]);
    target(`Gateway, ${name}`, `${HEAP_MB} MB`, `${whole(peakMb)} MB resident`, peakMb <= HEAP_MB);
    for (const stream of upstream.streams) stream.end();
    await gateway.stop();
  }
  table(
    [`Case, with a ${HEAP_MB} MB heap`, "Resident at the start", "At the peak", "Processor time", "Note"],
    rows,
  );
  upstream.stop();
  await taper.stop();
}
