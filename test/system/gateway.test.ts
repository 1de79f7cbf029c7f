// `taper gateway` as a process, with `taper run`, git, signals, TLS and a proxy. All of them are on loopback.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { Agent, fetch as fetchWith } from "undici";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { asAdmin, basic, bearer } from "../support/api.js";
import { gitServer } from "../support/git.js";
import { freePort, listening, succeeds, TAPER, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
const SECRET = "the-first-secret";
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

function write(cwd, upstreams, secret = SECRET) {
  const usual = { secretFile: "secret", subjects: "acme/*", ceiling: { allow: "all:*" } };
  writeFileSync(join(cwd, "secret"), secret);
  const file = { upstreams: upstreams.map((upstream) => ({ ...usual, ...upstream })) };
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify(file, null, 2));
}

function launchGateway(cwd, flags = [], env = {}) {
  const running = taperCommand(["gateway", "gateway.json", "--url", taper.url, "--port", "0", ...flags], {
    cwd,
    env,
  });
  onTestFinished(running.killGroup);
  return running;
}

const echoingKeyLength = (request, response) =>
  response.end(`${request.url} ${request.headers.authorization.length}`);

test("a job clones and pushes by the upstream's own URL, and a nested job gets less", async () => {
  const { listener, lastSubject } = await gitServer("shop.git", "books.git");
  const { authorization } = basic("bot", SECRET);
  const hub = await serving((request, response) =>
    request.headers.authorization === authorization
      ? listener(request, response)
      : response.writeHead(418).end(),
  );
  const [cwd, port, ownPort] = [scratch(), await freePort(), await freePort()];
  write(cwd, [
    { name: "acme/hub", url: hub, protocol: "git", header: "Authorization: Basic bot:{secret}" },
    {
      name: "acme/pay",
      url: await serving(echoingKeyLength),
      port: ownPort,
      variables: { url: "PAY_URL", token: "PAY_KEY" },
    },
  ]);
  const script = `set -e
    git clone -q ${hub}/shop.git && cd shop
    git -c user.name=Ada -c user.email=ada@example.com commit -q --allow-empty -m second && git push -q
    git clone -q ${hub}/books.git 2>/dev/null || echo no books
    curl -sS -u "$PAY_KEY:" "$PAY_URL/v1/charges"; echo
    git -c user.name=Ada -c user.email=ada@example.com commit -q --allow-empty -m third
    "${process.execPath}" "${TAPER}" run --allow read:acme/hub/shop -- sh -c '
      git fetch -q && echo fetched
      git push -q 2>/dev/null || echo no push
      curl -s -o /dev/null -w "%{http_code}" -u "$PAY_KEY:" "$PAY_URL/v1/charges"'`;
  const flags = "--upstream acme/hub,acme/pay --allow all:acme/hub/shop,read:acme/pay --label job".split(" ");
  const env = {
    TAPER_URL: taper.url,
    TAPER_TOKEN: token,
    TAPER_GATEWAY: `http://127.0.0.1:${port}`,
    GIT_CONFIG_GLOBAL: "/dev/null",
  };
  // The job is started first, and waits for the gateway.
  const job = taperCommand(["run", ...flags, "--", "sh", "-c", script], { cwd, env });
  const gateway = launchGateway(cwd, ["--port", String(port)]);
  expect((await succeeds(job)).split("\n")).toEqual([
    "no books",
    "/v1/charges 23",
    "fetched",
    "no push",
    "403",
  ]);
  expect(await lastSubject("shop.git")).toBe("second");

  const { code, stdout, stderr } = await gateway.stop();
  expect(code).toBe(0);
  expect(stdout + stderr).not.toMatch(new RegExp(`eyJ|${SECRET}`));
  const learned = await succeeds(
    taperCommand(["rule", "learn", "--label", "job", "--json"], { input: stdout }),
  );
  expect(JSON.parse(learned).accessRule.allow.join()).toMatch(
    /\/upstreams\/acme\/hub\/shop.*\/upstreams\/acme\/pay\/v1\/charges|pay.*hub/,
  );
});

test("SIGHUP takes a new file and secret, holds open streams to it, and keeps the old one if it is bad", async () => {
  const url = await serving((request, response) =>
    request.url === "/events" ? response.flushHeaders() : echoingKeyLength(request, response),
  );
  const [cwd, port] = [scratch(), await freePort()];
  write(cwd, [{ name: "acme/api", url, maxOpenRequests: 1 }]);
  const gateway = await listening(launchGateway(cwd));
  const api = `${gateway.url}/upstreams/acme/api`;
  const get = async (url, headers = bearer(token)) => (await fetch(url, { headers })).text();
  async function reload(outcome) {
    gateway.output.stderr = "";
    gateway.process.kill("SIGHUP");
    await gateway.sees(outcome);
  }

  write(cwd, [{ name: "acme/api", url: "ftp://nowhere" }]);
  await reload(/reload failed, so the old upstreams stay: gateway.json: line 10: upstreams\[0\]\.url/);
  write(cwd, [{ name: "acme/api", url, port: Number(new URL(url).port) }]);
  await reload(/reload failed.*EADDRINUSE/);
  expect(await get(`${api}/a`)).toBe("/a 23");

  const [stream] = await once(request(`${api}/events`, { headers: bearer(token) }).end(), "response");
  const cut = once(stream.resume(), "error");
  expect(await get(`${api}/a`)).toContain("maxOpenRequests");
  const metrics = await get(`${gateway.url}/metrics`, await taper.child(asAdmin));
  expect(metrics).toContain('taper_open_requests{route="/upstreams/acme/api"} 1');
  expect(metrics).toContain('taper_requests_total{route="/upstreams/acme/api",status="200"} 2');
  expect(await get(`${gateway.url}/metrics`)).toContain("no allow entry");
  expect(await get(`${gateway.url}/metrics`, asAdmin)).toContain("no_credentials");

  write(
    cwd,
    [{ name: "acme/api", url, port, ceiling: { allow: "all:*", deny: "all:/events" } }],
    `${SECRET}-renewed`,
  );
  await reload(/reloaded gateway.json/);
  await cut;
  expect([await get(`${api}/a`), await get(`http://127.0.0.1:${port}/b`)]).toEqual(["/a 31", "/b 31"]);
});

test("a bad file stops start-up with its line", async () => {
  const cwd = scratch();
  write(cwd, [{ name: "acme/api", url: "https://api.example", secretFile: "missing" }]);
  expect(await launchGateway(cwd).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(
      "gateway.json: line 4: upstreams[0].secretFile: the file cannot be read (ENOENT)",
    ),
  });
});

test("it serves TLS, trusts an upstream's private CA, and goes through HTTPS_PROXY", async () => {
  const cwd = scratch();
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=api -keyout key -out cert
    -addext subjectAltName=IP:127.0.0.1,DNS:api.corp.test`;
  execFileSync("openssl", args.split(/\s+/), { cwd, stdio: "ignore" });
  const [cert, key] = ["cert", "key"].map((file) => readFileSync(join(cwd, file)));
  const tunnels = [];
  const upstream = createSecureServer({ cert, key }, echoingKeyLength);
  const proxy = createServer().on("connect", ({ url }, socket) => {
    tunnels.push(url);
    socket.on("error", () => {}).write("HTTP/1.1 200 OK\r\n\r\n");
    socket.pipe(connect(upstream.address().port, "127.0.0.1").on("error", () => {})).pipe(socket);
  });
  for (const server of [upstream, proxy]) {
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
  }
  const direct = `https://127.0.0.1:${upstream.address().port}`;
  write(cwd, [
    { name: "acme/direct", url: direct, caFile: "cert" },
    { name: "acme/proxied", url: "https://api.corp.test", caFile: "cert" },
    { name: "acme/untrusted", url: direct },
  ]);
  const env = { https_proxy: `http://127.0.0.1:${proxy.address().port}`, no_proxy: "other.test" };
  const gateway = await listening(launchGateway(cwd, ["--tls-cert", "cert", "--tls-key", "key"], env));
  const dispatcher = new Agent({ connect: { ca: cert } });
  onTestFinished(() => dispatcher.destroy());
  const get = async (name) =>
    (
      await fetchWith(`${gateway.url}/upstreams/acme/${name}/a`, { headers: bearer(token), dispatcher })
    ).text();
  expect([await get("direct"), await get("proxied"), tunnels]).toEqual([
    "/a 23",
    "/a 23",
    ["api.corp.test:443"],
  ]);
  expect(await get("untrusted")).toContain("bad_gateway");
  await gateway.sees(/self.signed/);
});
