// Runs examples/nginx.conf and examples/Caddyfile as they are, so it needs their ports: 3000 and 8080 to 8082.

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import rules from "../cases/rules.json";
import { asAdmin, basic, ok } from "../support/api.js";
import { launch, serveProcess } from "../support/processes.js";
import { ROOT, scratch } from "../support/scratch.js";

const CLIENT = "127.0.0.2";

/** Writes the request byte for byte: an HTTP client would tidy the very paths under test. */
async function raw(port, method, target, headers = {}, localAddress = CLIENT) {
  const socket = connect({ host: "127.0.0.1", port, localAddress });
  const lines = [headers]
    .flat()
    .flatMap(Object.entries)
    .map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`${method} ${target} HTTP/1.0\r\nHost: localhost\r\n${lines.join("")}\r\n`);
  const [head] = Buffer.concat(await socket.toArray())
    .toString()
    .split("\r\n\r\n");
  return {
    status: Number(head.split(" ")[1]),
    header: (name) => new RegExp(`^${name}: (.*)$`, "im").exec(head)?.[1],
  };
}

const PROXIES = {
  nginx: [
    8081,
    (folder) => {
      const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
        (kind) => `${kind}_temp_path ${folder}/${kind};`,
      );
      const http = `access_log off; ${temporary.join(" ")} include ${join(ROOT, "examples/nginx.conf")};`;
      writeFileSync(join(folder, "main.conf"), `daemon off; pid ${folder}/pid; events {} http { ${http} }`);
      return launch("/usr/sbin/nginx", ["-e", "stderr", "-c", join(folder, "main.conf")]);
    },
  ],
  Caddy: [
    8082,
    (folder) =>
      launch("caddy", ["run", "--config", join(ROOT, "examples/Caddyfile")], {
        env: { XDG_DATA_HOME: folder, XDG_CONFIG_HOME: folder },
      }),
  ],
};

const seen = [];
const service = createServer((request, response) => {
  seen.push(request);
  response.end();
});
beforeAll(() => once(service.listen(3000, "127.0.0.1"), "listening"));
afterAll(() => void service.close());

describe.each(Object.keys(PROXIES))("behind %s", (name) => {
  const [port, start] = PROXIES[name];
  const send = (...args) => raw(port, ...args);
  let taper;
  let proxy;
  let ada;
  beforeAll(async () => {
    taper = await serveProcess({ port: 8080 });
    ada = await taper.user("acme/ada", ["read:acme"]);
    proxy = start(scratch());
    await vi.waitFor(() => send("GET", "/"), { timeout: 30_000 });
  });
  afterAll(() => Promise.all([proxy?.stop(), taper?.stop()]));

  test("the shared cases, sent raw, reach the service only when allowed", async () => {
    const more = [
      "/a/%2e%2e/admin/x",
      "/admin\\x",
      "/admin%5cx",
      "/%2561dmin/x",
      "/./admin",

      "/admin%00",
      "/admin%0a",
      "http://localhost/admin",
    ];
    const tricky = more.map((path) => ({
      allow: ["all:*"],
      deny: ["all:/admin/*"],
      method: "GET",
      path,
      allowed: false,
    }));
    for (const { allow, deny, method, path, allowed } of [
      ...rules.decisions.filter(({ sla }) => !sla),
      ...tricky,
    ]) {
      seen.length = 0;
      const { status } = await send(
        method,
        path,
        await taper.child(asAdmin, { limitAllow: allow, extraDeny: deny }),
      );
      // A proxy refuses some malformed paths itself.
      expect(allowed ? [200] : [400, 403], `${method} ${path}`).toContain(status);
      expect(
        seen.map(({ url }) => url),
        `${method} ${path}`,
      ).toEqual(allowed ? [path] : []);
    }
  });

  test("the service sees the real identity and no credentials, whatever the client claims", async () => {
    const token = await taper.child(ada);
    const forged = {
      "X-Taper-Subject": "system/admin",
      "X-Taper-Token-Id": "forged",
      X_Taper_Subject: "system/admin",
    };
    for (const [caller, id] of [
      [token, (await ok(taper.get("/whoami", token))).id],
      [ada, "none"],
    ]) {
      const answer = await send("GET", "/x/acme", [caller, forged, forged]);
      expect([answer.status, answer.header("x-api-token")]).toEqual([200, undefined]);
      const { headers } = seen.at(-1);
      expect(headers).toMatchObject({ "x-taper-subject": "acme/ada", "x-taper-token-id": id });
      expect(JSON.stringify(headers)).not.toMatch(/system\/admin|authorization|api-token/);
    }
    const anonymous = await send("GET", "/x/acme", forged);
    expect([anonymous.status, anonymous.header("www-authenticate")]).toEqual([
      401,
      expect.stringContaining("Basic"),
    ]);
  });

  test("forged forwarding headers change nothing", async () => {
    const forged = { "X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/x/acme", "X-Original-URI": "/x/acme" };
    expect((await send("DELETE", "/x/acme", [ada, forged])).status).toBe(403);
    expect((await send("GET", "/x/corp", [ada, forged])).status).toBe(403);
    expect(
      (await send("GET", "/x/corp", [ada, forged, { Connection: "X-Forwarded-Uri, X-Forwarded-Method" }]))
        .status,
    ).toBe(403);
    expect((await raw(8080, "GET", "/forward", [ada, forged])).status).toBe(403);
  });

  test("a key's client gets an X-Api-Token that works from its own address only", async () => {
    const token = (await send("GET", "/x/acme", [ada, await taper.key("acme/app")])).header("x-api-token");
    expect(JSON.stringify(seen.at(-1).headers)).not.toMatch(/taper_key|api-token/);
    const later = await send("GET", "/x/acme", { "X-Api-Token": token });
    expect([later.status, later.header("x-api-token")]).toEqual([200, token]);
    expect(
      (await send("GET", "/x/acme", { "X-Api-Token": token, "X-Forwarded-For": CLIENT }, "127.0.0.3")).status,
    ).toBe(401);
  });

  test("a large token passes, as a Basic password too", async () => {
    const limitAllow = [
      "read:acme",
      ...Array.from({ length: 220 }, () => `read:acme/${crypto.randomUUID()}`),
    ];
    const token = await taper.token(ada, { limitAllow });
    expect(token.length).toBeGreaterThan(6200);
    expect((await send("GET", "/x/acme", basic("", token))).status).toBe(200);
  });

  test("with Taper gone, nothing passes", async () => {
    await taper.stop();
    seen.length = 0;
    expect((await send("GET", "/x/acme", ada)).status).toBeGreaterThanOrEqual(500);
    expect(seen).toEqual([]);
  });
});
