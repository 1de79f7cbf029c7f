// When the gateway asks and when it cuts, to the millisecond. Time is simulated, and so Taper's answers are scripted.
// restarts.test.ts has the same with a real Taper.

import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Exchange } from "../../src/gateway/exchange.js";
import { Gateway } from "../../src/gateway/gateway.js";
import { createGateway } from "../../src/gateway/index.js";
import { fileSchema } from "../../src/gateway/upstreams.js";
import { systemClock } from "../../src/support/clock.js";
import { validate } from "../../src/support/schema.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

const UPSTREAM = {
  name: "acme/api",
  url: "http://127.0.0.1:1",
  subjects: "*/*",
  ceiling: { allow: "all:*" },
};
const tokenOf = (name) => `eyJh..iv.${name}.tag`;
const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const connectionRefused = () => Promise.reject(Object.assign(new Error("refused"), { code: "ECONNREFUSED" }));
const silence = () => new Promise(() => {});

/** While `away` is set, it answers in Taper's place. */
function scriptedTaper({ isOld = false, lifeMs = 3_600_000 } = {}) {
  const endsAt = Date.now() + lifeMs;
  const taper = { calls: [], revoked: new Set(), away: undefined, hasBatches: !isOld, fetch };
  const validity = () => ({
    recheckMs: Math.min(500, endsAt - Date.now()),
    ...(!isOld && { staleMs: 30_000, expiresInMs: endsAt - Date.now() }),
  });
  const no = { cause: "revoked_token", status: 401, detail: "the token has been revoked" };
  const answer = (status, body) => ({
    ...{ status, headers: new Map([["x-taper-cause", body.cause]]) },
    ...{ json: async () => body, text: async () => "" },
  });
  async function fetch(url, { headers, body }) {
    const { tokens } = JSON.parse(body);
    taper.calls.push({ tokens: tokens?.length, bytes: body.length });
    if (taper.away) return taper.away();
    if (url.endsWith("/batch")) {
      const results = tokens.map(({ token }) => (taper.revoked.has(token) ? no : validity()));
      return taper.hasBatches
        ? answer(200, { results: results.slice(0, taper.mostResults) })
        : answer(404, {});
    }
    if (taper.revoked.has(headers.authorization.slice(7))) return answer(401, no);
    const principal = {
      ...{ subject: "acme/ada", organization: "acme", name: "ada", via: "token" },
      ...{ accessRule: { allow: ["all:*"], deny: [] }, expiresAtTime: new Date(endsAt).toISOString() },
    };
    const terms = { ...validity(), cacheMs: validity().recheckMs, ...(!isOld && { batchSize: 256 }) };
    return answer(200, { allowed: true, reason: "", principal, trusted: true, ...terms });
  }
  return taper;
}

function gatewayOf({ fetch }) {
  const gateway = new Gateway({
    ...{ taper: { url: "http://taper", timeoutMs: 3000, fetch }, publicUrl: "http://gateway" },
    ...{ trustedProxies: [], sessionSecret: "", clock: systemClock, observer: { audit() {}, fault() {} } },
  });
  const load = (upstream) => gateway.load(validate(fileSchema({}), { upstreams: [upstream] }));
  load(UPSTREAM);
  /** Each cut, as the token's name, the cause, and the milliseconds since the start. */
  const cuts = [];
  const startMs = Date.now();
  async function open(name) {
    const headers = { authorization: `Bearer ${tokenOf(name)}` };
    const request = {
      method: "GET",
      target: "/upstreams/acme/api/a",
      headers,
      hasBody: false,
      keepAlive() {},
    };
    const outcome = await gateway.receive({ ...request, header: (header) => headers[header] });
    if (outcome instanceof Exchange)
      outcome.watch(({ code }) => cuts.push([name, code, Date.now() - startMs]));
    return outcome;
  }
  return { open, cuts, load };
}

test.each([
  ["refuses connections", connectionRefused],
  ["is silent", silence],
  ["answers 503", async () => ({ status: 503, text: async () => "", json: async () => ({}) })],
])("a stream outlasts a Taper that %s for maxStaleness, and no longer", async (_, away) => {
  const taper = scriptedTaper();
  const { open, cuts } = gatewayOf(taper);
  await open("a");
  await pass(1000);
  taper.away = away;
  await pass(60_000);
  expect(cuts).toEqual([["a", "unavailable", 31_000]]);
  expect(vi.getTimerCount()).toBe(0);
});

test("an older Taper, which names no maxStaleness, gets 3 s", async () => {
  const taper = scriptedTaper({ isOld: true });
  const { open, cuts } = gatewayOf(taper);
  await open("a");
  taper.away = connectionRefused;
  await pass(60_000);
  expect(cuts).toEqual([["a", "unavailable", 3500]]);
});

test.each([
  [false, connectionRefused],
  [false, silence],
  [true, connectionRefused],
  [true, silence],
])("expiry cuts on time while Taper is away (older: %s, %o)", async (isOld, away) => {
  const taper = scriptedTaper({ isOld, lifeMs: 2345 });
  const { open, cuts } = gatewayOf(taper);
  await pass(100);
  await open("a");
  taper.away = away;
  await pass(60_000);
  expect(cuts).toEqual([["a", "expired_token", 2345]]);
});

test("once Taper is back a revocation cuts its own stream, and the others get maxStaleness anew", async () => {
  const taper = scriptedTaper();
  const { open, cuts } = gatewayOf(taper);
  await Promise.all(["a", "b"].map(open));
  taper.away = connectionRefused;
  taper.revoked.add(tokenOf("a"));
  await pass(29_000);
  taper.away = undefined;
  await pass(500);
  taper.away = connectionRefused;
  await pass(29_000);
  expect(cuts).toEqual([["a", "revoked_token", 29_500]]);
});

test("a reloaded file cuts a stream while Taper is away", async () => {
  const taper = scriptedTaper();
  const { open, cuts, load } = gatewayOf(taper);
  await open("a");
  taper.away = connectionRefused;
  load({ ...UPSTREAM, subjects: "acme/bob" });
  await pass(1000);
  expect(cuts).toEqual([["a", "denied", 500]]);
});

test("tokens that came at different moments are soon asked about together, each once", async () => {
  const taper = scriptedTaper();
  const { open, cuts } = gatewayOf(taper);
  for (let at = 0; at < 600; at++) {
    await open(`t${at % 300}`);
    if (at % 10 === 0) await pass(17);
  }
  await pass(2000);
  taper.calls = [];
  await pass(1000);
  expect(taper.calls.map(({ tokens }) => tokens).sort()).toEqual([256, 256, 44, 44]);
  expect(cuts).toEqual([]);
});

test("a batch of the largest tokens stays within Taper's limit on a body", async () => {
  const taper = scriptedTaper();
  const { open } = gatewayOf(taper);
  for (let at = 0; at < 100; at++) await open(`${at}`.padEnd(6980, "x"));
  taper.calls = [];
  await pass(600);
  expect(taper.calls.map(({ tokens }) => tokens)).toEqual([35, 35, 30]);
  expect(Math.max(...taper.calls.map(({ bytes }) => bytes))).toBeLessThan(256 * 1024);
});

test.each([
  ["an older Taper", { isOld: true }, {}, 3],
  ["a Taper that was rolled back", {}, { hasBatches: false }, 4],
  ["the rest of a batch that Taper left unfinished", {}, { mostResults: 1 }, 3],
])("%s is asked about one token at a time", async (_, options, change, calls) => {
  const taper = scriptedTaper(options);
  const { open, cuts } = gatewayOf(taper);
  for (const name of ["a", "b", "c", "c"]) await open(name);
  Object.assign(taper, change, { calls: [], revoked: new Set([tokenOf("b")]) });
  await pass(600);
  expect([cuts, taper.calls.length]).toEqual([[["b", "revoked_token", 500]], calls]);
});

test("a new request waits for Taper within 3 s, and no longer", async () => {
  const taper = scriptedTaper();
  const { open } = gatewayOf(taper);
  taper.away = connectionRefused;
  const [refusal, startMs] = [open("a").then(({ status }) => [status, Date.now() - startMs]), Date.now()];
  await pass(5000);
  expect([await refusal, taper.calls.length]).toEqual([[503, 2900], 9]);
  const waiting = open("a");
  await pass(2800);
  taper.away = undefined;
  await pass(100);
  expect(await waiting).toBeInstanceOf(Exchange);
});

async function streamOnWorkers(taper, options) {
  vi.stubGlobal("fetch", async () => new Response(new ReadableStream()));
  const causes = [];
  const gateway = createGateway({
    ...{ url: "http://taper", publicUrl: "http://gateway", upstreams: [{ ...UPSTREAM, timeout: "1h" }] },
    ...{ fetch: taper.fetch, log: (line) => causes.push(JSON.parse(line).what), ...options },
  });
  const headers = { authorization: `Bearer ${tokenOf("a")}` };
  await gateway.fetch(new Request("http://gateway/upstreams/acme/api/a", { headers }));
  return causes;
}

test("on Workers a reply of ten minutes stays within Cloudflare's 32 invocations, and expiry is on time", async () => {
  const taper = scriptedTaper({ lifeMs: 601_000 });
  const causes = await streamOnWorkers(taper);
  await pass(600_999);
  expect([causes, taper.calls.length]).toEqual([["request"], 25]);
  await pass(1);
  expect(causes).toEqual(["request", "expired_token"]);
});

test("on Workers the interval can be set, and takes nothing from maxStaleness", async () => {
  const taper = scriptedTaper();
  const causes = await streamOnWorkers(taper, { recheckMs: 60_000 });
  taper.away = connectionRefused;
  await pass(89_000);
  expect([causes, taper.calls.length]).toEqual([["request"], 3]);
  await pass(500);
  expect(causes).toEqual(["request", "unavailable"]);
  await expect(streamOnWorkers(taper, { recheckMs: "soon" })).rejects.toThrow(/^recheckMs: /);
});
