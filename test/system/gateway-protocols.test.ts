// Git, tRPC and MCP through the gateway, with their real clients and servers.

import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, PASSWORD } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { git, gitServer, withToken } from "../support/git.js";
import {
  AS_SUB_AGENT,
  experienceOf,
  MCP_CLIENTS,
  mcpClient,
  SUB_AGENT,
  sessionServer,
  statelessServer,
} from "../support/mcp.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { rawRequest, serving } from "../support/serving.js";
import { trpcClient, trpcServer } from "../support/trpc.js";

const taper = sharedTaper("Node");
const NAME = "acme/up";
const AT = `/upstreams/${NAME}`;
let parent;
let agent;
beforeAll(async () => {
  parent = await taper.child(await taper.user("acme/agent"));
  agent = await taper.child(parent, { limitAllow: SUB_AGENT(AT) });
});

describe.each(RUNTIMES)("through the gateway on %s", (runtime) => {
  const startGateway = gatewaysOn(runtime);

  /** The upstream answers only a request that has its secret. */
  async function start(listener, path, options) {
    const upstream = await serving((request, response) => {
      if (request.headers.authorization === `Bearer ${UPSTREAM_SECRET}`) listener(request, response);
      else response.writeHead(401).end();
    });
    const gateway = await startGateway(taper, [{ name: NAME, url: upstream + path, ...options }]);
    const allowed = async () =>
      (await gateway.log())
        .filter(({ event }) => event === "allowed")
        .map(({ method, path }) => `${method} ${path.slice(AT.length)}`);
    return { url: gateway.urlOf(NAME), allowed };
  }

  test("git clones with read, pushes only with write, and stays under the ceiling", async () => {
    const { listener, lastSubject } = await gitServer("shop.git", "vault.git");
    const ceiling = { allow: ["all:*"], deny: ["all:/vault.git"] };
    const { url, allowed } = await start(listener, "", { protocol: "git", ceiling });
    const reader = await taper.token(parent, { limitAllow: `read:${NAME}/shop` });
    const anything = await taper.token(parent);
    const folder = scratch();
    const shop = join(folder, "shop");

    await git(folder, "clone", withToken(`${url}/shop.git`, reader));
    await expect(git(folder, "clone", withToken(`${url}/vault`, anything))).rejects.toThrow("403");
    // Beyond 1 MiB git sends a probe first, and then the pack in chunks.
    writeFileSync(join(shop, "large"), randomBytes(1_500_000));
    await git(shop, "add", "large");
    await git(shop, "commit", "-m", "second");
    await expect(git(shop, "push")).rejects.toThrow("403");
    expect(await lastSubject("shop.git")).toBe("first");
    await git(shop, "push", withToken(`${url}/shop.git`, anything), "main");
    await git(folder, "clone", withToken(`${url}/shop.git`, reader), "again");
    expect(await git(join(folder, "again"), "log", "-1", "--format=%s")).toBe("second");
    expect([...new Set(await allowed())]).toEqual(["GET /shop", "POST /shop"]);
  });

  test("a tRPC batch passes only if each member passes the rule and the ceiling", async () => {
    const { ran, fetch } = trpcServer();
    const ceiling = { allow: ["all:/post.*"] };
    const { url, allowed } = await start(getRequestListener(fetch), "/trpc", { protocol: "trpc", ceiling });
    const limitAllow = ["post.list", "post.count", "admin.keys"].map((name) => `read:${AT}/${name}`);
    const { post, admin } = trpcClient(url, await taper.child(parent, { limitAllow }));
    expect(await Promise.all([post.list.query(), post.count.query()])).toEqual(["post.list", "post.count"]);
    await expect(Promise.all([post.list.query(), admin.keys.query()])).rejects.toThrow();
    await expect(post.add.mutate()).rejects.toThrow();
    expect(await trpcClient(url, parent).post.add.mutate()).toBe("post.add");
    expect(ran).toEqual(["post.list", "post.count", "post.add"]);
    expect(await allowed()).toEqual(["GET /post.list", "GET /post.count", "POST /post.add"]);
  });

  test("with no protocol, a batch still passes no deny entry of the token or the ceiling", async () => {
    const { ran, fetch } = trpcServer();
    const ceiling = { allow: ["read:*"], deny: ["all:/admin.*"] };
    const { url } = await start(getRequestListener(fetch), "/trpc", { ceiling });
    const token = await taper.child(parent, { extraDeny: `all:${AT}/post.count` });
    const status = async (second) =>
      (await rawRequest(url, `${AT}/post.list,${second}?batch=1`, token)).status;
    expect(await status("admin.keys"), "denied by the ceiling").toBe(403);
    expect(await status("post.count"), "denied by the token").toBe(403);
    expect(await status("post.list"), "denied by neither").toBe(200);
    expect(ran).toEqual(["post.list", "post.list"]);
  });

  function stateless() {
    const { ran, fetch } = statelessServer();
    return { ran, listener: getRequestListener(fetch) };
  }

  test.each([
    ["1.x", "1.x in events", sessionServer],
    ["2.x", "1.x in JSON", () => sessionServer({ enableJsonResponse: true })],
    ...MCP_CLIENTS.map((line) => [line, "2.x", stateless]),
  ])(
    "the MCP client %s is shown and given by the server %s only what its token allows",
    async (line, _, server) => {
      const { ran, listener } = server();
      const { url, allowed } = await start(listener, "/mcp", { protocol: "mcp" });
      expect(await experienceOf(await mcpClient(line, url, { headers: agent }))).toEqual(AS_SUB_AGENT);
      expect(ran).toEqual(["get_order", "get_stock"]);
      expect(await allowed()).toContain("POST /tools/get_order");
    },
  );

  test.each(MCP_CLIENTS)(
    "the MCP client %s logs in with client credentials, and sees nothing above the ceiling",
    async (line) => {
      const ceiling = { allow: SUB_AGENT("").map((entry) => entry.replace(/:$/, ":/")) };
      const { url } = await start(stateless().listener, "/mcp", {
        protocol: "mcp",
        ceiling,
        requireAudience: true,
      });
      const login = { clientId: "acme/agent", clientSecret: PASSWORD, expectedIssuer: taper.url };
      expect(await experienceOf(await mcpClient(line, url, { login }))).toEqual(AS_SUB_AGENT);
    },
  );

  test("an MCP session belongs to the subject that opened it", async () => {
    const { sessions, listener } = sessionServer();
    const { url } = await start(listener, "/mcp", { protocol: "mcp" });
    const { transport } = await mcpClient("1.x", url, { headers: agent });
    const other = await taper.child(asAdmin);
    for (const id of [transport.sessionId, ...sessions.keys()])
      expect(
        (await rawRequest(url, AT, { ...other, "mcp-session-id": id }, { method: "DELETE" })).status,
      ).toBe(404);
    expect(sessions.size).toBe(1);
    await transport.terminateSession();
    expect(sessions.size).toBe(0);
  });
});
