// Servers that take a request past the usual middleware, or hide part of its path from it.

import { once } from "node:events";
import { createServer } from "node:http";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { describe, expect, onTestFinished, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { MODES, ownGuard } from "../support/guards.js";
import { sharedTaper } from "../support/runtimes.js";

const taper = sharedTaper("Node");

test.each([[["polling"]], [["websocket"]]])("Socket.IO over %s needs a token", async (transports) => {
  const guard = await ownGuard(MODES.remote(taper));
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const sockets = new Server(server);
  onTestFinished(() => sockets.close());
  sockets.engine.use(guard.connect());
  sockets.on("connection", (socket) => socket.emit("hello", socket.request.principal.subject));

  function greeting(extraHeaders) {
    const client = io(`http://127.0.0.1:${server.address().port}`, {
      ...{ transports, extraHeaders, reconnection: false, forceNew: true, timeout: 600_000 },
    });
    return new Promise((resolve) =>
      client.on("hello", resolve).on("connect_error", () => resolve("refused")),
    ).finally(() => client.close());
  }
  const allowing = (limitAllow) => taper.child(asAdmin, { limitAllow });
  expect(await greeting({})).toBe("refused");
  expect(await greeting(await allowing("all:/other/*"))).toBe("refused");
  expect(await greeting(await allowing(["read:/socket.io", "write:/socket.io"]))).toBe("system/admin");
});

describe("with Next's basePath", () => {
  /** What Next 16 hands each kind of handler for a request to /shop<path>. */
  const HANDED = {
    "a Node route": (path, headers) =>
      Object.assign(new Request(`http://localhost${path}`, { headers }), { nextUrl: { basePath: "" } }),
    "an edge route or middleware": (path, headers) =>
      Object.assign(new Request(`http://localhost/shop${path}`, { headers }), {
        nextUrl: { basePath: "/shop" },
      }),
    "an API route of the pages router": (url, headers) => ({ method: "GET", url, headers, socket: {} }),
  };

  test.each(Object.keys(HANDED))("rules see the client's path in %s", async (kind) => {
    const guard = await ownGuard(MODES.local(taper));
    const token = await taper.child(asAdmin, { limitAllow: "read:/shop/*", extraDeny: "all:/shop/admin/*" });
    const status = async (path) =>
      (await guard.check(HANDED[kind](path, token), { basePath: "/shop" })).refusal?.status ?? 200;
    expect(await status("/orders"), "allowed").toBe(200);
    expect(await status("/admin/keys"), "denied").toBe(403);
    expect(await status("/shop/admin"), "a path that repeats the basePath").toBe(200);
  });
});
