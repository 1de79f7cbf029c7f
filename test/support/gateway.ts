// The real gateway, on Node or in workerd, in front of upstreams that a test serves on loopback.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { afterAll, onTestFinished } from "vitest";
import { askingAt } from "../../src/runtime/node/gateway/asking.js";
import { startGateway } from "../../src/runtime/node/gateway/server.js";
import { PATIENT } from "./guards.js";
import { freePort } from "./processes.js";
import { fetchOnce, startWorkerd } from "./runtimes.js";
import { ROOT, scratch } from "./scratch.js";

/** Every upstream's secret, unless it has `secret`, which may be null. */
export const UPSTREAM_SECRET = "sk-upstream/0123456789+abcdefghij";

/** It takes its options from the test, so that one workerd can serve test after test. */
const WORKER = `
import { createGateway } from "./src/gateway/index.ts";
let gateway, own, lines;
export default {
  async fetch(request, env, context) {
    const { pathname } = new URL(request.url);
    if (pathname === "/test-log") return Response.json(lines);
    if (pathname === "/test-options") {
      const { alone, ...options } = await request.json();
      const mine = (lines = []);
      gateway = createGateway({ ...options, log: (line) => mine.push(line) });
      own = alone && gateway.upstream(alone);
      return new Response();
    }
    return (own || gateway.fetch)(request, env, context);
  },
};`;

let bundling;
async function startWorker() {
  bundling ??= build({
    stdin: { contents: WORKER, resolveDir: ROOT },
    ...{ bundle: true, write: false, format: "esm", conditions: ["workerd"] },
  });
  return startWorkerd({ "gateway.js": (await bundling).outputFiles[0].text });
}

const withDefaults = (upstream) => ({ subjects: ["*/*"], ceiling: { allow: ["all:*"] }, ...upstream });

async function onNode(taper, upstreams, { timeoutMs = PATIENT, drainMs }) {
  const folder = scratch();
  const file = join(folder, "gateway.json");
  const ownPort = upstreams.some(({ alone }) => alone) ? await freePort() : undefined;
  function write(list) {
    const written = list.map(({ secret = UPSTREAM_SECRET, alone, ...upstream }, at) => {
      if (secret !== null) writeFileSync(join(folder, `secret-${at}`), `${secret}\n`);
      return withDefaults({
        ...(secret !== null && { secretFile: `secret-${at}` }),
        ...(alone && { port: ownPort }),
        ...upstream,
      });
    });
    writeFileSync(file, JSON.stringify({ upstreams: written }));
  }
  write(upstreams);
  const lines = [];
  const server = await startGateway({
    ...{ file, host: "127.0.0.1", port: 0, trustedProxies: [], drainMs },
    taper: { url: taper.url, timeoutMs, fetch: await askingAt(taper.url) },
    log: (line) => lines.push(line),
  });
  onTestFinished(server.close);
  return {
    url: server.url,
    ownUrl: `http://127.0.0.1:${ownPort}`,
    lines: async () => lines,
    close: server.close,
    reload(list) {
      write(list);
      return server.reload();
    },
  };
}

async function inWorkerd(taper, upstreams, worker, { timeoutMs = PATIENT, recheckMs = 0 }) {
  const env = {};
  const options = {
    ...{ url: taper.url, publicUrl: worker.url, env, timeoutMs, recheckMs, sessionSecret: "5e".repeat(16) },
    alone: upstreams.find(({ alone }) => alone)?.name,
    upstreams: upstreams.map(({ secret = UPSTREAM_SECRET, alone: _, ...upstream }, at) => {
      env[`SECRET_${at}`] = secret;
      return withDefaults({ ...(secret !== null && { secretVariable: `SECRET_${at}` }), ...upstream });
    }),
  };
  const response = await fetchOnce(`${worker.url}/test-options`, {
    method: "POST",
    body: JSON.stringify(options),
  });
  if (!response.ok) throw new Error(await response.text());
  return {
    url: worker.url,
    ownUrl: worker.url,
    lines: async () => (await fetchOnce(`${worker.url}/test-log`)).json(),
  };
}

/**
 * Call it in a `describe`. It gives `start(taper, upstreams, options)`, which starts a gateway for the current test.
 * An upstream is written as in the file, with `subjects` and `ceiling` wide open unless given.
 * One with `alone: true` is served with no prefix, at `ownUrl`.
 */
export function gatewaysOn(runtime) {
  let starting;
  afterAll(async () => (await starting)?.close());
  return async (taper, upstreams, options = {}) => {
    if (runtime !== "Node") starting ??= startWorker();
    const gateway = await (starting
      ? inWorkerd(taper, upstreams, await starting, options)
      : onNode(taper, upstreams, options));
    return {
      ...gateway,
      urlOf: (name) => `${gateway.url}/upstreams/${name}`,
      log: async () => (await gateway.lines()).map((line) => JSON.parse(line)),
    };
  };
}
