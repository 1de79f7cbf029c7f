import { getRequestListener } from "@hono/node-server";
import { build } from "esbuild";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { createGuard } from "../../../src/runtime/node/guard.js";
import { asAdmin, PASSWORD } from "../../support/api.js";
import { MODES, ownGuard, PATIENT } from "../../support/guards.js";
import {
  AS_SUB_AGENT,
  experienceOf,
  MCP_CLIENTS,
  mcpClient,
  SUB_AGENT,
  sessionServer,
  statelessServer,
} from "../../support/mcp.js";
import { sharedTaper, startWorkerd } from "../../support/runtimes.js";
import { ROOT } from "../../support/scratch.js";
import { serving } from "../../support/serving.js";

const taper = sharedTaper("Node");
let parent;
let agent;
beforeAll(async () => {
  parent = await taper.child(await taper.user("acme/agent", ["all:/mcp/*"]));
  agent = await taper.child(parent, { limitAllow: SUB_AGENT("/mcp") });
});

const mcpGuard = (options = {}, mode = "remote") =>
  ownGuard({ ...MODES[mode](taper), protocol: "mcp", ...options });

async function onFastify(guard, { listener }) {
  const app = fastify().addHook("onRequest", guard.fastify());
  app.all("/mcp", ({ raw, body }, reply) => listener(Object.assign(raw, { body }), reply.hijack().raw));
  await app.ready();
  return app.routing;
}

const readsFirst = (c, next) => (c.req.method === "POST" ? c.req.json().then(next) : next());

/** A server, and how it is put behind a guard. */
const STACKS = {
  "1.x under Express": [sessionServer, (guard, { listener }) => express().use(guard.connect(), listener)],
  "1.x after a body parser": [
    sessionServer,
    (guard, { listener }) => express().use(express.json(), guard.connect(), listener),
  ],
  "1.x before a body parser, answering in JSON": [
    () => sessionServer({ enableJsonResponse: true }),
    (guard, { listener }) => express().use(guard.connect(), express.json(), listener),
  ],
  "1.x under Fastify": [sessionServer, onFastify],
  "2.x as a fetch handler": [statelessServer, (guard, { fetch }) => getRequestListener(guard.fetch(fetch))],
  "2.x under Hono": [
    statelessServer,
    (guard, { fetch }) =>
      getRequestListener(new Hono().use(guard.hono()).all("*", (c) => fetch(c.req.raw)).fetch),
  ],
  "2.x under Hono, after the body was read": [
    statelessServer,
    (guard, { fetch }) =>
      getRequestListener(new Hono().use(readsFirst, guard.hono()).all("*", (c) => fetch(c.req.raw)).fetch),
  ],
};

async function start(stack, options = {}, mode = "remote") {
  const [make, mount] = STACKS[stack];
  const server = make();
  return { ...server, url: `${await serving(await mount(await mcpGuard(options, mode), server))}/mcp` };
}

const JSON_POST = { "content-type": "application/json", accept: "application/json, text/event-stream" };
const message = (method, params) => JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
const post = (url, headers, body) =>
  fetch(url, { method: "POST", headers: { ...JSON_POST, ...headers }, body, duplex: "half" });

describe.each(Object.keys(STACKS))("the server %s", (stack) => {
  const lines = stack.startsWith("2.x") ? MCP_CLIENTS : ["1.x", "2.x"];
  test.each(lines)("shows and gives the client %s only what its token allows", async (line) => {
    const { url, ran } = await start(stack, {}, line === "2.x" ? "local" : "remote");
    expect(await experienceOf(await mcpClient(line, url, { headers: agent }))).toEqual(AS_SUB_AGENT);
    expect(ran).toEqual(["get_order", "get_stock"]);
    expect(await experienceOf(await mcpClient(line, url, { headers: parent }))).toMatchObject({
      resources: ["keys"],
      mayCall: { get_order: true, get_stock: true, delete_order: true },
      mayRead: { greetingPrompt: true, internalPrompt: true, keysResource: true },
    });
  });
});

test.each(MCP_CLIENTS)("the client %s finds Taper and logs in with client credentials", async (line) => {
  let listener;
  const url = `${await serving((...args) => listener(...args))}/mcp`;
  listener = getRequestListener(
    (await mcpGuard({ audience: url, requireAudience: true })).fetch(statelessServer().fetch),
  );
  const login = {
    clientId: "acme/agent",
    clientSecret: PASSWORD,
    scope: SUB_AGENT("/mcp").join(" "),
    expectedIssuer: taper.url,
  };
  expect(await experienceOf(await mcpClient(line, url, { login }))).toEqual(AS_SUB_AGENT);
  const metadata = url.replace("/mcp", "/.well-known/oauth-protected-resource/mcp");
  expect((await post(url, { authorization: "Bearer eyJ.stale" }, "")).headers.get("www-authenticate")).toBe(
    `Bearer realm="taper", error="invalid_token", resource_metadata="${metadata}"`,
  );
});

test("a session belongs to the subject that opened it, at every guard that shares the secret", async () => {
  const { sessions, listener } = sessionServer();
  const sessionSecret = "a secret of more than thirty-two characters";
  const [url, twin, unrelated] = await Promise.all(
    [{ sessionSecret }, { sessionSecret }, {}].map(
      async (options) => `${await serving(express().use((await mcpGuard(options)).connect(), listener))}/mcp`,
    ),
  );
  const { transport } = await mcpClient("1.x", url, { headers: agent });
  const session = { "mcp-session-id": transport.sessionId };
  const [inner] = sessions.keys();
  const other = await taper.child(asAdmin);
  const status = async (at, headers) => (await post(at, headers, message("ping"))).status;
  expect(await status(twin, { ...parent, ...session })).toBe(200);
  expect((await post(url, { ...agent, ...session }, message("ping"))).headers.get("mcp-session-id")).toBe(
    transport.sessionId,
  );
  expect(await status(unrelated, { ...agent, ...session })).toBe(404);
  expect(await status(url, { ...other, ...session })).toBe(404);
  expect(await status(url, { ...other, "mcp-session-id": inner })).toBe(404);
  for (const method of ["GET", "DELETE"])
    expect((await fetch(url, { method, headers: { ...other, ...session } })).status).toBe(404);
  await transport.terminateSession();
  expect(sessions.size).toBe(0);
});

test("a guard in workerd does the same", async () => {
  const { listener, ran } = sessionServer();
  const contents = `import { createGuard } from "taper-auth/guard";
    const guard = await createGuard({ url: "${taper.url}", timeoutMs: ${PATIENT}, protocol: "mcp" });
    export default { fetch: guard.fetch((request) => fetch("${await serving(listener)}/mcp", request)) };`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: ROOT },
    ...{ bundle: true, format: "esm", conditions: ["workerd", "worker"], write: false },
  });
  const worker = await startWorkerd({ "worker.js": outputFiles[0].text });
  onTestFinished(worker.close);
  expect(await experienceOf(await mcpClient("1.x", `${worker.url}/mcp`, { headers: agent }))).toEqual(
    AS_SUB_AGENT,
  );
  expect(ran).toEqual(["get_order", "get_stock"]);
});

describe("a message", () => {
  /** The handler answers with the body that it got. */
  const echo = (request, response) => request.pipe(response);
  const ECHOING = {
    "node:http": (guard) => express().use(guard.connect(), echo),
    fetch: (guard) => getRequestListener(guard.fetch((request) => new Response(request.body))),
  };
  const echoing = async (kind = "node:http", options = {}) =>
    `${await serving(ECHOING[kind](await mcpGuard(options)))}/mcp`;
  const call = (params) => `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":${params}}`;
  const good = call('{"name":"get_order"}');

  test("that could be read in two ways never reaches the server", async () => {
    const url = await echoing();
    for (const [body, headers, status, cause] of [
      [`[${good}]`, {}, 400, "batch"],
      [call('{"name":"delete_order","n\\u0061me":"get_order"}'), {}, 400, "twice"],
      [call('{"name":"get_order","Name":"delete_order"}'), {}, 400, "could be read as"],
      [call('{"name":"get_order","name\\u0000":"delete_order"}'), {}, 400, "could be read as"],
      [good.replace(/}$/, ',"paramſ":{"name":"delete_order"}}'), {}, 400, "no field"],
      [good.replace(/}$/, ',"result":{}}'), {}, 400, "either"],
      [call('["get_order"]'), {}, 400, "params"],
      [call('{"name":["get_order"]}'), {}, 400, "text"],
      [call('{"name":"get_order "}'), {}, 400, "space"],
      [call('{"name":"get_/../delete_order"}'), {}, 403, "no rule can allow"],
      [call('{"name":"get_%2F"}'), {}, 403, "ambiguous"],
      [call(`{"name":"get_${"a".repeat(253)}"}`), {}, 400, "at most 256"],
      [call(`{"name":"get_order","${"_".repeat(257)}":1}`), {}, 400, "too long"],
      [good + good, {}, 400, "not valid JSON"],
      [`\ufeff${good}`, {}, 400, "byte-order mark"],
      [Buffer.from(call('{"name":"get_\xff"}'), "latin1"), {}, 400, "UTF-8"],
      ["", {}, 400, "empty"],
      [call(`{"name":"get_order","arguments":[${"0,".repeat(100_001)}0]}`), {}, 400, "values"],
      [good, { "content-type": "text/plain" }, 400, "Content-Type"],
      [good, { "content-type": "application/json; charset=utf-7" }, 400, "Content-Type"],
      [good, { "content-encoding": "gzip" }, 400, "Content-Encoding"],
      [good, { "mcp-method": "tools/list" }, 400, "Mcp-Method"],
      [good, { "mcp-name": "delete_order" }, 400, "Mcp-Name"],
      [call('{"name":"delete_order"}'), { "content-type": "Application/JSON" }, 403, "delete_order"],
      [call('{"name":"delete_order"}').replace('"id":1,', ""), {}, 403, "delete_order"],
      [message("Tools/Call", { name: "get_order" }), {}, 404, "unknown MCP method"],
    ]) {
      const answer = await post(url, { ...agent, ...headers }, body);
      expect([answer.status, await answer.text()], String(body).slice(0, 99)).toEqual([
        status,
        expect.stringContaining(cause),
      ]);
    }
    for (const elsewhere of [`${url}/x`, url.replace("mcp", "MCP")])
      expect((await post(elsewhere, parent, good)).status).toBe(403);
    expect((await post(url, {}, "[")).headers.get("www-authenticate")).toBe('Bearer realm="taper"');
  });

  test("is seen by rules as what it asks for", async () => {
    const lines = [];
    const url = await echoing("fetch", { logRequests: (line) => lines.push(JSON.parse(line)) });
    for (const [body, seen] of [
      [good, "POST /mcp/tools/get_order"],
      [message("prompts/get", { name: "two words" }), "GET /mcp/prompts/two%20words"],
      [message("completion/complete", { ref: { type: "ref/prompt", name: "a" } }), "GET /mcp/prompts/a"],
      [message("completion/complete", { ref: { type: "ref/resource", uri: "a" } }), "GET /mcp/resources"],
      [message("resources/subscribe", { uri: "a" }), "GET /mcp/resources"],
      [
        message("subscriptions/listen", { notifications: { resourceSubscriptions: ["a"] } }),
        "GET /mcp/resources",
      ],
      [message("subscriptions/listen", { notifications: { toolsListChanged: true } }), "GET /mcp"],
      [message("tasks/list"), "GET /mcp/tasks"],
      ['{"jsonrpc":"2.0","method":"notifications/cancelled"}', "GET /mcp"],
      ['{"jsonrpc":"2.0","id":1,"result":{}}', "GET /mcp"],
    ]) {
      await (await post(url, parent, body)).text();
      expect(lines.splice(0).map(({ method, path }) => `${method} ${path}`)).toEqual([seen]);
    }
  });

  test.each(Object.keys(ECHOING))(
    "reaches a %s handler byte for byte, up to 4 MiB, for one use",
    async (kind) => {
      const url = await echoing(kind);
      const once = await taper.child(agent, { usageLimit: 1 });
      const sized = (bytes) =>
        call('{"name":"get_order","arguments":{"n":12345678901234567890}}').padEnd(bytes);
      const chunked = (text) => new Blob([text]).stream();
      expect((await post(url, once, chunked(sized(2 ** 22 + 1)))).status).toBe(413);
      expect((await post(url, once, call('{"name":"delete_order"}'))).status).toBe(403);
      expect((await (await post(url, once, chunked(sized(2 ** 22)))).text()) === sized(2 ** 22)).toBe(true);
      expect((await post(url, once, good)).status).toBe(401);
    },
  );
});

describe("a list", () => {
  const list = {
    jsonrpc: "2.0",
    id: 1,
    result: { tools: [{ name: "get_é" }, { name: "delete" }, { name: "get_a/b" }], cacheScope: "public" },
  };
  const shown = JSON.stringify({ ...list, result: { tools: [{ name: "get_é" }], cacheScope: "private" } });
  const answering = async (handler) =>
    `${await serving(express().use((await mcpGuard()).connect(), handler))}/mcp`;

  test("is filtered in a resumed stream however that is cut up, and other events pass", async () => {
    const other = 'data: {"n":12345678901234567890}\n\n';
    const stream = (json) =>
      `id: 1\nretry: 5\ndata:\n\n: alive\n\nevent: message\r\nid: 2\r\ndata: ${json.replace("[", "[\r\ndata: ")}\r\n\r\n`;
    const url = await answering((_, response) => {
      response.writeHead(200, ["Content-Type", "text/event-stream"]);
      for (const byte of Buffer.from(stream(JSON.stringify(list)))) response.write(Uint8Array.of(byte));
      response.end(other);
    });
    expect(await (await fetch(url, { headers: agent })).text()).toBe(stream(shown) + other);
  });

  test("is filtered in JSON, and no cache may share it", async () => {
    const url = await answering((_, response) => response.set("cache-control", "public").json(list));
    const answer = await post(url, agent, message("tools/list"));
    expect([await answer.text(), answer.headers.get("etag")]).toEqual([shown, null]);
    expect(answer.headers.get("cache-control")).toContain("no-store");
  });

  test.each([
    ["compressed", (response) => response.set("content-encoding", "gzip").json(list)],
    ["not JSON", (response) => response.type("json").send(`${JSON.stringify(list)},`)],
    [
      "too long in one item",
      (response) =>
        response.type("text/event-stream").send(`data: {"result":{"tools":[{${" ".repeat(2 ** 24)}`),
    ],
  ])("is not delivered if it is %s", async (_, send) => {
    const url = await answering((_, response) => send(response));
    await expect(post(url, agent, message("tools/list"))).rejects.toThrow("fetch failed");
  });
});

test("a guard refuses uses of MCP that it could not keep its promises for", async () => {
  const options = { url: taper.url, protocol: "mcp" };
  await expect(createGuard({ ...options, public: "read:/mcp" })).rejects.toThrow("public: ");
  await expect(createGuard({ ...options, sessionSecret: "short" })).rejects.toThrow("at least 32");
  await expect((await createGuard(options)).check(new Request("http://localhost/mcp"))).rejects.toThrow(
    "cannot filter",
  );
});
