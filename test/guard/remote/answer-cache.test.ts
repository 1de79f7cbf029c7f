// What a remote guard remembers of a credential, and that nothing loosens by it.

import { build } from "esbuild";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { createGuard } from "../../../src/guard/remote/index.js";
import { asAdmin, basic, bearer, ok } from "../../support/api.js";
import { PATIENT } from "../../support/guards.js";
import { allNamed } from "../../support/named.js";
import { eventually } from "../../support/processes.js";
import { fetchOnce, sharedTaper, startWorkerd } from "../../support/runtimes.js";
import { ROOT } from "../../support/scratch.js";
import { serving } from "../../support/serving.js";

const taper = sharedTaper("Node");
let ada;
beforeAll(async () => {
  ada = await taper.user("acme/ada", ["read:acme", "write:acme:dev"], { deny: ["all:/x/acme/secrets/*"] });
});

/** A guard whose clock moves only when told to. Its questions are counted, and go to `answer`. */
async function watched(options = {}) {
  const watch = { elapsedMs: 0, asked: 0, answer: fetch };
  const guard = await createGuard({
    url: taper.url,
    timeoutMs: PATIENT,
    clock: { elapsed: () => watch.elapsedMs },
    fetch(...parameters) {
      watch.asked++;
      return watch.answer(...parameters);
    },
    ...options,
  });
  watch.status = async (headers, { path = "/x/acme", method, sla, peer = "127.0.0.1" } = {}) => {
    const request = new Request(`http://service.test${path}`, { headers, method });
    return (await guard.check(request, { sla: () => sla, peerAddress: () => peer })).refusal?.status ?? 200;
  };
  watch.many = async (headers) =>
    (
      await Promise.all(Array.from({ length: 10 }, (_, i) => watch.status(headers, { path: `/x/acme/${i}` })))
    ).sort();
  return watch;
}

const ALL_ALLOWED = Array(10).fill(200);

function saying(allow, more = {}) {
  const principal = {
    subject: "a/b",
    organization: "a",
    name: "b",
    via: "token",
    accessRule: { allow, deny: [] },
  };
  return async () =>
    Response.json({ allowed: true, reason: "", principal, cacheMs: 500, trusted: true, ...more });
}

test("one question serves many requests, at once or later, on any path that the rule allows", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  expect(await watch.many(token)).toEqual(ALL_ALLOWED);
  expect([await watch.status(token, { method: "PUT", sla: "dev" }), watch.asked]).toEqual([200, 1]);
  watch.elapsedMs = 500;
  expect([await watch.many(token), watch.asked]).toEqual([ALL_ALLOWED, 2]);
  const git = basic("git", await taper.token(ada));
  expect([await watch.status(git), await watch.many(git), watch.asked]).toEqual([200, ALL_ALLOWED, 3]);
});

test("every refusal is Taper's, and so is in its audit log", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  const { id } = await ok(taper.get("/whoami", token));
  const requests = {
    allowed: {},
    notAllowed: { path: "/x/corp" },
    denied: { path: "/x/acme/SECRETS/a" },
    ambiguous: { path: "/x/acme/a%2Fb" },
    withoutSla: { method: "PUT" },
    unknownMethod: { method: "PROPFIND" },
  };
  for (const round of ["waiting", "remembered"])
    expect(await allNamed(requests, (request) => watch.status(token, request)), round).toEqual({
      allowed: 200,
      notAllowed: 403,
      denied: 403,
      ambiguous: 403,
      withoutSla: 403,
      unknownMethod: 403,
    });
  const lines = () =>
    taper
      .log()
      .split("\n")
      .filter((line) => line.includes(id) && line.includes('"denied"'));
  await eventually(() => lines().length).toBe(10);
});

test("a revocation bites within half of the lag, counted from the question", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  watch.answer = (...parameters) =>
    fetch(...parameters).finally(() => Object.assign(watch, { elapsedMs: 300 }));
  expect(await watch.status(token)).toBe(200);
  await ok(taper.post("/logout", token), 204);
  expect([await watch.status(token), watch.asked]).toEqual([200, 1]);
  Object.assign(watch, { elapsedMs: 500, answer: fetch });
  expect(await watch.many(token)).toEqual(Array(10).fill(401));
});

test("a request that waits for another's question takes nothing from memory that has run out", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  expect(await watch.status(token)).toBe(200);
  Object.assign(watch, { elapsedMs: 500, answer: () => Promise.reject(new Error("down")) });
  expect(await watch.many(token)).toEqual(Array(10).fill(503));
});

test("it renews a credential ahead of time, once, and no request waits for that", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  await watch.status(token);
  let release;
  watch.answer = (...parameters) => new Promise((resolve) => (release = () => resolve(fetch(...parameters))));
  watch.elapsedMs = 400;
  expect([await watch.many(token), watch.asked]).toEqual([ALL_ALLOWED, 2]);
  watch.elapsedMs = 600;
  const waiting = watch.many(token);
  release();
  expect([await waiting, watch.asked]).toEqual([ALL_ALLOWED, 2]);
});

test("a renewal that fails lengthens nothing, and one that is refused ends the credential", async () => {
  const [watch, token] = [await watched(), await taper.child(ada)];
  await watch.status(token);
  Object.assign(watch, { elapsedMs: 499, answer: () => Promise.reject(new Error("down")) });
  expect([await watch.many(token), await watch.many(token), watch.asked]).toEqual([
    ALL_ALLOWED,
    ALL_ALLOWED,
    2,
  ]);
  watch.elapsedMs = 500;
  expect(await watch.status(token)).toBe(503);

  watch.answer = fetch;
  expect(await watch.status(token)).toBe(200);
  await ok(taper.post("/logout", token), 204);
  watch.elapsedMs = 900;
  await eventually(() => watch.status(token)).toBe(401);
});

test("what is remembered serves no other address, key or token", async () => {
  const watch = await watched();
  const bound = await taper.child(ada, { bindToIp: true });
  expect(await watch.status(bound), "from its own address").toBe(200);
  expect(await watch.status(bound, { peer: "127.0.0.2" }), "from another").toBe(401);

  const key = await taper.key("acme/memory");
  const token = await taper.child({ ...ada, ...key }, { refresh: true });
  // Changed far from the end, by which they are looked up.
  const spoilt = (headers) =>
    Object.fromEntries(
      Object.entries(headers).map(([name, text]) => [name, `${text.slice(0, 12)}!${text.slice(13)}`]),
    );
  expect(await watch.status({ ...token, ...key })).toBe(200);
  for (const headers of [
    token,
    { ...token, ...spoilt(key) },
    { ...spoilt(token), ...key },
    { ...key, "x-api-token": token.authorization.slice(7) },
  ])
    expect(await watch.status(headers)).toBe(401);
  const { asked } = watch;
  expect([await watch.status({ ...token, ...key }), watch.asked]).toEqual([200, asked]);
});

test.each([
  ["a token", "expiry", { expiresIn: "1m" }, {}],
  ["its API key", "dated", {}, { expiresIn: "1m" }],
  ["its API key's old secret", "rotated", {}, {}],
])("it remembers nothing past the known end of %s", async (_, name, narrowing, record) => {
  const [watch, key] = [await watched(), await taper.key(`acme/${name}`, record)];
  const headers = { ...(await taper.child(ada, narrowing)), ...key };
  if (name === "rotated") await ok(taper.post("/apikeys/acme/rotated/rotate", asAdmin, { overlap: "1m" }));
  await taper.advance(59.75);
  expect(await watch.status(headers)).toBe(200);
  await taper.advance(0.25);
  watch.elapsedMs = 250;
  expect(await watch.status(headers)).toBe(401);
});

test("passwords, keys and use-limited tokens are asked about each time", async () => {
  const watch = await watched();
  const limited = await taper.child(ada, { usageLimit: 3 });
  expect([await watch.many(limited), watch.asked]).toEqual([[200, 200, 200, ...Array(7).fill(401)], 10]);
  const key = await taper.key("acme/alone", { accessRule: { allow: ["read:acme"] } });
  for (const headers of [ada, ada, key, key]) expect(await watch.status(headers)).toBe(200);
  expect(watch.asked).toBe(14);
});

test.each([
  ["an entry", saying(["read:acme", "teleport:acme"])],
  ["a path setting", saying(["read:acme"], { paths: { caseSensitive: true } })],
  ["a path setting's value", saying(["read:acme"], { paths: { ambiguousPaths: "first" } })],
])("it leaves every request to a Taper that has %s which it cannot read", async (_, answer) => {
  const watch = Object.assign(await watched(), { answer });
  for (const round of ["at first", "again"]) expect(await watch.status(bearer("t")), round).toBe(200);
  expect(watch.asked).toBe(2);
});

test("a Taper that refuses the audience fields is asked without them, and the guard checks the audience", async () => {
  const answer = (_, { body }) =>
    "audience" in JSON.parse(body) ? Response.json({}, { status: 400 }) : saying(["read:acme"])();
  const named = Object.assign(await watched({ audience: "shop" }), { answer });
  expect([await named.status(bearer("t")), await named.many(bearer("t")), named.asked]).toEqual([
    200,
    ALL_ALLOWED,
    2,
  ]);
  const strict = Object.assign(await watched({ audience: "shop", requireAudience: true }), { answer });
  for (const round of ["at first", "again"]) expect(await strict.status(bearer("t")), round).toBe(401);
});

test("it decides by Taper's path settings", async () => {
  const paths = { ambiguousPaths: "every-reading", extraMethods: { PROPFIND: "read" } };
  const watch = Object.assign(await watched(), { answer: saying(["read:acme"], { paths }) });
  for (const request of [{}, { method: "PROPFIND" }, { path: "/x/acme/a%2Fb" }])
    await watch.status(bearer("t"), request);
  expect(watch.asked).toBe(1);
});

test("it bounds what it keeps by bytes", async () => {
  const allow = [...Array(255).fill(`read:/${"a".repeat(250)}`), "read:acme"];
  const watch = Object.assign(await watched(), { answer: saying(allow) });
  for (let i = 0; i < 50; i++) await watch.status(bearer(`t${i}`));
  for (const recent of ["t49", "t30"]) expect(await watch.status(bearer(recent)), recent).toBe(200);
  expect(watch.asked, "recent tokens are remembered").toBe(50);
  expect(await watch.status(bearer("t0"))).toBe(200);
  expect(watch.asked, "the oldest is not").toBe(51);
});

test("a question that never ends holds others up for a while only", async () => {
  const [watch, token] = [await watched({ timeoutMs: 30 }), await taper.child(ada)];
  watch.answer = () => new Promise(() => {});
  watch.status(token);
  // It heeds no signal, so the short timeout ends only the wait.
  watch.answer = saying(["read:acme"]);
  expect([await watch.status(token), watch.asked]).toEqual([200, 2]);
});

test("in workerd it shares questions between requests, and renews after the response", async () => {
  let asked = 0;
  const relay = await serving(async (request, response) => {
    asked++;
    const body = (await request.toArray()).join("");
    const answer = await taper.post("/guard", { authorization: request.headers.authorization }, body);
    response.writeHead(answer.status).end(answer.text);
  });
  const contents = `
    import { createGuard } from "taper-auth/guard/remote";
    let elapsedMs = 0;
    const guard = await createGuard({ url: "${relay}", timeoutMs: ${PATIENT}, clock: { elapsed: () => elapsedMs } });
    const guarded = guard.fetch((request, principal) => new Response(principal.subject));
    export default {
      fetch(request, env, ctx) {
        elapsedMs = Number(request.headers.get("x-elapsed"));
        return guarded(request, env, ctx);
      },
    };`;
  const built = await build({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    format: "esm",
    write: false,
    conditions: ["workerd"],
  });
  const worker = await startWorkerd({ "entry.js": built.outputFiles[0].text });
  onTestFinished(worker.close);
  const token = await taper.child(ada, { bindToIp: true });
  const at = async (elapsedMs) =>
    (await fetchOnce(`${worker.url}/x/acme`, { headers: { ...token, "x-elapsed": elapsedMs } })).text();
  expect([await Promise.all([0, 0, 0, 0].map(at)), asked]).toEqual([Array(4).fill("acme/ada"), 1]);
  expect(await at(400)).toBe("acme/ada");
  expect([await at(600), asked]).toEqual(["acme/ada", 2]);
});
