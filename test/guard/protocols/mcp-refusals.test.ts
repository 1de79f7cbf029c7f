// How an MCP endpoint refuses, which pages may call it, and which other methods may pass.

import { getRequestListener } from "@hono/node-server";
import { ResultSchema } from "@modelcontextprotocol/sdk/types.js";
import { beforeAll, describe, expect, test } from "vitest";
import { createGateway } from "../../../src/gateway/index.js";
import { createGuard } from "../../../src/runtime/node/guard.js";
import { gatewaysOn } from "../../support/gateway.js";
import { MCP_CLIENTS, mcpClient, SUB_AGENT, sessionServer, statelessServer } from "../../support/mcp.js";
import { AT, FRONTS, frontedBy, postMessage } from "../../support/mcp-fronts.js";
import { RUNTIMES, sharedTaper } from "../../support/runtimes.js";
import { rawRequest, serving } from "../../support/serving.js";

const taper = sharedTaper("Node");
let parent;
let agent;
beforeAll(async () => {
  parent = await taper.child(await taper.user("acme/agent"));
  agent = await taper.child(parent, { limitAllow: SUB_AGENT(AT) });
});

const PING = { id: 1, method: "ping" };
const STATELESS = { "mcp-protocol-version": "2026-07-28" };
const answering = (_, response) => response.end();

describe.each(FRONTS)("behind %s", (front) => {
  const start = frontedBy(front);

  test("a refusal is a JSON-RPC error, and keeps its cause and its usual fields", async () => {
    const url = await start(taper, answering);
    const call = (name) => ({ id: "a", method: "tools/call", params: { name } });
    for (const [headers, message, status, code, id, cause] of [
      [{}, PING, 401, 401, undefined, "no_credentials"],
      [agent, call("delete_order"), 403, 403, "a", "denied"],
      [agent, { ...call("delete_order"), id: undefined }, 403, 403, undefined, "denied"],
      [agent, { ...call("delete_order"), id: {} }, 403, 403, undefined, "denied"],
      [agent, "{", 400, -32700, undefined, "invalid_request"],
      [agent, "[]", 400, -32600, undefined, "invalid_request"],
      [agent, { ...PING, more: 1 }, 400, -32600, 1, "invalid_request"],
      [agent, call(7), 400, -32602, "a", "invalid_request"],
      [agent, { id: 0, method: "acme/reindex" }, 404, -32601, 0, "denied"],
      [{ ...agent, "mcp-method": "tools/list" }, PING, 400, -32020, 1, "invalid_request"],
      [{ ...agent, "mcp-name": "=?base64?!?=" }, call("get_order"), 400, -32020, "a", "invalid_request"],
      [{ ...agent, "mcp-session-id": "gone" }, PING, 404, 404, 1, "not_found"],
    ]) {
      const reply = await postMessage(url, headers, message);
      const body = await reply.json();
      expect([reply.status, body.id, reply.headers.get("x-taper-cause")]).toEqual([status, id, cause]);
      expect(body).toMatchObject({
        jsonrpc: "2.0",
        code: "HTTP_ERROR",
        error: { code, message: body.detail },
      });
      if (front !== "a guard") expect(body).toMatchObject({ message: body.detail, error: { type: cause } });
    }
    const large = '{"jsonrpc":"2.0","id":12345678901234567890,"method":"x"}';
    expect(await (await postMessage(url, agent, large)).text()).toContain('"id":12345678901234567890,');
    const strict = await (await postMessage(url, { ...agent, ...STATELESS }, call(7))).json();
    expect(Object.keys(strict)).toEqual(["jsonrpc", "id", "error"]);
    expect(strict.error.data).toMatchObject({ status: "HTTP 400 Bad Request" });
  });

  test("the official clients show the reason, and the stateless revision's gets the code", async () => {
    const url = await start(taper, getRequestListener(statelessServer().fetch));
    for (const line of MCP_CLIENTS) {
      const client = await mcpClient(line, url, { headers: agent });
      await expect(client.callTool({ name: "delete_order" })).rejects.toThrow("no allow entry matches");
      if (line.includes("stateless"))
        await expect(client.callTool({ name: "get_order " })).rejects.toMatchObject({ code: -32602 });
    }
  });

  test("a large message that its headers give away is refused unread", async () => {
    const url = await start(taper, answering);
    const announced = (name) => ({ ...agent, "mcp-method": "tools/call", "mcp-name": name });
    const notJson = "x".repeat(20_000);
    expect((await postMessage(url, announced("delete_order"), notJson)).status).toBe(403);
    expect((await postMessage(url, announced("get_order"), notJson)).status).toBe(400);
  });

  test("an unknown method is no 404 within a session, which would end it", async () => {
    const client = await mcpClient("1.x", await start(taper, sessionServer().listener), { headers: agent });
    await expect(client.request({ method: "acme/reindex" }, ResultSchema)).rejects.toMatchObject({
      code: 403,
      message: expect.stringContaining("-32601"),
    });
  });

  test("skills are resources, and a method that the operator lists has a path of its own", async () => {
    const url = await start(taper, answering, { mcpMethods: ["events/list", "acme/reindex"] });
    const status = async (limitAllow, method, headers = {}) => {
      const token = await taper.child(parent, { limitAllow });
      return (await postMessage(url, { ...token, ...headers }, { id: 1, method, params: { uri: "a" } }))
        .status;
    };
    for (const method of ["skills/list", "skills/get", "resources/directory/read"]) {
      expect(await status(`read:${AT}/resources`, method, { "mcp-name": "a" })).toBe(200);
      expect(await status(SUB_AGENT(AT), method)).toBe(403);
    }
    expect(await status(`write:${AT}/methods/events/*`, "events/list")).toBe(200);
    expect(await status(`write:${AT}/methods/events/*`, "acme/reindex")).toBe(403);
    expect(await status(`write:${AT}/methods/events/*`, "events/poll")).toBe(404);
    expect(await status(`read:${AT}/*`, "events/list")).toBe(403);
  });

  test("a page of another origin is refused, unless that is listed", async () => {
    const origin = "https://app.example";
    const seen = [];
    const listener = (request, response) => response.end(String(seen.push(request.headers.origin)));
    const url = await start(taper, listener, { allowedOrigins: [origin] });
    const preflight = (from) =>
      rawRequest(
        url,
        AT,
        {
          origin: from,
          "access-control-request-method": "POST",
          "access-control-request-headers": "mcp-name",
        },
        { method: "OPTIONS" },
      );
    for (const other of ["http://evil.example", "null", `${origin}:444`, "http://localhost.evil.example"]) {
      const refused = await postMessage(url, { ...agent, origin: other }, PING);
      expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([403, null]);
      expect((await refused.json()).error.message).toContain("allowedOrigins");
      expect((await preflight(other)).status).toBe(403);
    }
    const rebound = { ...agent, host: "evil.example", origin: "http://evil.example" };
    expect((await rawRequest(url, AT, rebound)).status).toBe(403);
    expect(seen).toEqual([]);

    expect(await preflight(origin)).toMatchObject({
      status: 204,
      headers: { "access-control-allow-origin": origin, "access-control-allow-headers": "mcp-name" },
    });
    for (const [headers, status] of [
      [agent, 200],
      [{}, 401],
    ]) {
      const reply = await postMessage(url, { ...headers, origin }, PING);
      expect([reply.status, reply.headers.get("access-control-allow-origin")]).toEqual([status, origin]);
      expect(reply.headers.get("access-control-expose-headers")).toMatch(/mcp-session-id.*www-authenticate/);
    }
    // An upstream would refuse an origin that it has never heard of.
    expect(seen).toEqual([front === "a guard" ? origin : undefined]);
    expect((await postMessage(url, { ...agent, origin: "http://localhost:6274" }, PING)).status).toBe(200);
  });
});

test("a guard takes pages of its own origin, and leaves origins to a handler that answers preflights", async () => {
  const status = async (options, headers) =>
    (await rawRequest(await frontedBy("a guard")(taper, answering, options), AT, { ...agent, ...headers }))
      .status;
  const origin = "https://app.example";
  expect(await status({}, { origin })).toBe(403);
  expect(await status({}, { origin, host: "app.example" })).toBe(200);
  expect(await status({ audience: `${origin}/mcp` }, { origin })).toBe(200);
  expect(await status({ allowPreflight: true }, { origin })).toBe(200);
  expect(await status({ allowPreflight: true, allowedOrigins: [] }, { origin })).toBe(403);
});

test.each([
  [{ mcpMethods: ["Tools/Call"] }, "passes already"],
  [{ mcpMethods: ["events/*"] }, "whole name of one method"],
  [{ mcpMethods: ["a/../tools"] }, "whole name of one method"],
  [{ allowedOrigins: ["https://app.example/chat"] }, "has a path"],
  [{ allowedOrigins: ["app.example"] }, "allowedOrigins"],
  [{ protocol: "git", mcpMethods: ["events/list"] }, "mcp"],
  [{ protocol: "http", allowedOrigins: ["https://app.example"] }, "mcp"],
])("%j stops a guard and a gateway from starting", async (options, cause) => {
  await expect(createGuard({ url: taper.url, protocol: "mcp", ...options })).rejects.toThrow(cause);
  const upstream = { name: "acme/up", url: taper.url, subjects: ["*/*"], ceiling: { allow: ["all:*"] } };
  const upstreams = [{ ...upstream, protocol: "mcp", ...options }];
  expect(() => createGateway({ url: taper.url, publicUrl: taper.url, upstreams })).toThrow(cause);
});

describe.each(RUNTIMES)("the gateway on %s", (runtime) => {
  const startGateway = gatewaysOn(runtime);

  /** The server is at `served`, and redirects any other path there. */
  async function redirecting(served, written) {
    const upstream = await serving((request, response) =>
      request.url === served ? response.end() : response.writeHead(307, { location: served }).end(),
    );
    const gateway = await startGateway(taper, [
      { name: "acme/up", url: upstream + written, protocol: "mcp" },
    ]);
    return gateway.urlOf("acme/up");
  }

  test("says which url to write, where a redirect would loop", async () => {
    const reply = await postMessage(await redirecting("/mcp", "/mcp/"), agent, PING);
    expect([reply.status, await reply.json()]).toMatchObject([
      502,
      { id: 1, error: { code: -32603, message: expect.stringContaining("url without the final slash") } },
    ]);
  });

  test("passes on a redirect that a client can follow", async () => {
    expect((await postMessage(await redirecting("/mcp/", "/mcp"), agent, PING)).status).toBe(200);
    expect((await postMessage(`${await redirecting("/mcp", "/mcp")}/`, agent, PING)).status).toBe(200);
  });
});
