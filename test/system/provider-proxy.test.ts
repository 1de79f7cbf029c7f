// A provider's keys behind an egress proxy. The provider and the proxy are both on loopback.

import { execFileSync } from "node:child_process";
import dns from "node:dns";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { downloadKeySet } from "../../src/issuer/authentication/identity/download.js";
import { nodeGet } from "../../src/runtime/node/provider-get.js";
import { explain } from "../../src/support/errors.js";
import { scratch } from "../support/scratch.js";

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

test("keys come through HTTPS_PROXY, except from loopback and the hosts in NO_PROXY", async () => {
  const cwd = scratch();
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=keys -keyout key -out cert
    -addext subjectAltName=IP:127.0.0.1,DNS:keys.corp.test`;
  execFileSync("openssl", args.split(/\s+/), { cwd, stdio: "ignore" });
  const [cert, key] = ["cert", "key"].map((file) => readFileSync(join(cwd, file)));
  const port = await portOf(createSecureServer({ cert, key }, (_, response) => response.end('{"keys":[]}')));

  const tunnels = [];
  const proxy = createServer().on("connect", ({ url, headers }, socket) => {
    socket.on("error", () => {});
    if (headers["proxy-authorization"] !== `Basic ${btoa("me:right")}`)
      return socket.end("HTTP/1.1 407 No\r\n\r\n");
    tunnels.push(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket.pipe(connect(port, "127.0.0.1").on("error", () => {})).pipe(socket);
  });
  const proxyAt = `127.0.0.1:${await portOf(proxy)}`;
  const lookup = vi
    .spyOn(dns, "lookup")
    .mockImplementation((_, __, done) => done(null, [{ address: "127.0.0.1", family: 4 }]));
  onTestFinished(() => void [lookup.mockRestore(), vi.unstubAllEnvs()]);
  const download = (host, password, noProxy, more = { caFile: join(cwd, "cert") }) => {
    vi.stubEnv("https_proxy", `http://me:${password}@${proxyAt}`);
    vi.stubEnv("no_proxy", noProxy);
    return downloadKeySet(nodeGet, { jwksUri: `https://${host}:${port}/keys`, ...more }).catch(explain);
  };

  expect(await download("127.0.0.1", "right", "other.test")).toEqual({ keys: [] });
  expect(await download("keys.corp.test", "right", "other.test, .corp.test")).toEqual({ keys: [] });
  expect(tunnels).toEqual([]);
  expect(await download("keys.corp.test", "right", "other.test")).toEqual({ keys: [] });
  expect(tunnels).toEqual([`keys.corp.test:${port}`]);

  expect(await download("keys.corp.test", "right", "other.test", {})).toMatch(/self.signed/);
  const refusal = await download("keys.corp.test", "top-secret", "other.test");
  expect(refusal).toMatch(/HTTPS_PROXY is set.*407/);
  expect(refusal).not.toContain("top-secret");
});
